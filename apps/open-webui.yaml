name: Open WebUI
summary: A chat interface for language models.
url: https://chat.example.com
sources:
  - https://github.com/open-webui/docs/blob/main/docs/features/authentication-access/auth/sso/index.mdx
  - https://github.com/open-webui/open-webui/blob/main/backend/open_webui/utils/oauth.py
roles: [open-webui-admins]
client:
  redirect_uris: ['{{url}}/oauth/oidc/callback']
  post_logout_redirect_uris: ['{{url}}/auth']
  backchannel_logout_uri: '{{url}}/oauth/backchannel-logout'
  grant_types: [authorization_code, refresh_token]
  scope: openid profile email
  claims:
    open_webui_roles: "'open-webui-admins' in user.roles ? ['admin'] : ['user']"
settings:
  - title: Environment
    language: ini
    text: |
      WEBUI_URL={{url}}
      OAUTH_PROVIDER_NAME=Postern
      OPENID_PROVIDER_URL={{issuer}}/.well-known/openid-configuration
      OPENID_REDIRECT_URI={{url}}/oauth/oidc/callback
      OAUTH_CLIENT_ID={{client_id}}
      OAUTH_CLIENT_SECRET={{client_secret}}
      OAUTH_CODE_CHALLENGE_METHOD=S256
      ENABLE_OAUTH_SIGNUP=true
      OAUTH_MERGE_ACCOUNTS_BY_EMAIL=false
      # Empty, or the server fetches whatever URL a user gives as their picture.
      OAUTH_PICTURE_CLAIM=
      ENABLE_OAUTH_ROLE_MANAGEMENT=true
      OAUTH_ROLES_CLAIM=open_webui_roles
      OAUTH_ALLOWED_ROLES=user
      OAUTH_ADMIN_ROLES=admin
      WEBUI_AUTH_SIGNOUT_REDIRECT_URL={{url}}/auth
      ENABLE_OAUTH_BACKCHANNEL_LOGOUT=true
notes:
  - Users with the role open-webui-admins are its admins. So is the first account of an empty installation, so sign in before anyone else.
  - Each user needs an email address that no existing Open WebUI account has.
  - Signing out of Postern ends a session in Open WebUI only if Open WebUI has Redis.
  - If a changed variable has no effect, set ENABLE_OAUTH_PERSISTENT_CONFIG to false, so that saved settings do not override it.
