name: Gitea
summary: Git hosting with issues and CI.
url: https://gitea.example.com
sources:
  - https://github.com/go-gitea/gitea/blob/main/cmd/admin_auth_oauth.go
  - https://github.com/go-gitea/gitea/blob/main/modules/setting/oauth2.go
  - https://github.com/go-gitea/gitea/blob/main/routers/web/auth/oauth.go
  - https://github.com/go-gitea/gitea/blob/main/services/auth/source/oauth2/providers.go
  - https://github.com/go-gitea/gitea/blob/main/services/auth/source/oauth2/source_sync.go
  - https://github.com/go-gitea/gitea/issues/21376
  - https://github.com/go-gitea/gitea/pull/36724
roles: [gitea-admins]
client:
  redirect_uris: ['{{url}}/user/oauth2/Postern/callback']
  post_logout_redirect_uris: ['{{url}}/']
  # No refresh_token: Gitea's user sync deactivates an account whose refresh token has ended, as it does at sign-out.
  scope: openid profile email groups
  require_pkce: false
settings:
  - title: app.ini
    language: ini
    text: |
      [server]
      ROOT_URL = {{url}}/

      [oauth2_client]
      ENABLE_AUTO_REGISTRATION = true
      USERNAME = preferred_username
      ACCOUNT_LINKING = login
  - title: Run, then restart Gitea
    language: sh
    text: |
      gitea admin auth add-oauth --name=Postern --provider=openidConnect \
        --key='{{client_id}}' --secret='{{client_secret}}' \
        --auto-discover-url='{{issuer}}/.well-known/openid-configuration' \
        --scopes=openid,profile,email,groups \
        --group-claim-name=groups --admin-group=gitea-admins
notes:
  - The role gitea-admins makes a user an admin, and a sign-in without it takes admin rights away.
  - A user with no username is named after the part of their email address before the @. If an account already has that name or address, Gitea asks for its password before it links the two. Never set ACCOUNT_LINKING to auto, which skips that.
  - Create Gitea's own admin first, because the first account always becomes an admin.
  - Keep the name Postern, which is part of the redirect URI.
