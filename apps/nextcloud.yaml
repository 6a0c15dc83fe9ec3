name: Nextcloud
summary: Files, calendars and contacts.
url: https://cloud.example.com
sources:
  - https://github.com/nextcloud/user_oidc/blob/main/README.md
  - https://github.com/nextcloud/user_oidc/blob/main/appinfo/routes.php
  - https://github.com/nextcloud/user_oidc/blob/main/lib/Command/UpsertProvider.php
  - https://github.com/nextcloud/user_oidc/blob/main/lib/Controller/LoginController.php
  - https://github.com/nextcloud/user_oidc/issues/397
client:
  # Nextcloud leaves index.php out only where its web server rewrites URLs.
  redirect_uris: ['{{url}}/apps/user_oidc/code', '{{url}}/index.php/apps/user_oidc/code']
  post_logout_redirect_uris: ['{{url}}/']
  backchannel_logout_uri: '{{url}}/index.php/apps/user_oidc/backchannel-logout/Postern'
  scope: openid profile email
settings:
  - title: Run in Nextcloud's folder, as the web server's user
    language: sh
    text: |
      php occ app:install user_oidc
      php occ user_oidc:provider Postern \
        --clientid='{{client_id}}' --clientsecret='{{client_secret}}' \
        --discoveryuri='{{issuer}}/.well-known/openid-configuration' \
        --scope='openid profile email' \
        --mapping-uid=sub --unique-uid=1 --send-id-token-hint=1
notes:
  - Each user gets a new account, apart from any that they already have in Nextcloud. Choose admins in Nextcloud.
  - Nextcloud must be served over https. If Postern has a private address, also set allow_local_remote_servers to true in config.php.
  - Keep the name Postern, which is part of the back-channel logout URI.
