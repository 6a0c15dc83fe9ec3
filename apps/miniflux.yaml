name: Miniflux
summary: A feed reader.
url: https://miniflux.example.com
sources:
  - https://github.com/miniflux/v2/blob/main/miniflux.1
  - https://github.com/miniflux/v2/blob/main/internal/oauth2/oidc.go
  - https://github.com/miniflux/v2/blob/main/internal/oauth2/authorization.go
  - https://github.com/miniflux/v2/blob/main/internal/ui/oauth2_callback.go
client:
  redirect_uris: ['{{url}}/oauth2/oidc/callback']
  scope: openid profile email
settings:
  - title: Environment
    language: ini
    text: |
      OAUTH2_PROVIDER=oidc
      OAUTH2_OIDC_PROVIDER_NAME=Postern
      OAUTH2_OIDC_DISCOVERY_ENDPOINT={{issuer}}
      OAUTH2_CLIENT_ID={{client_id}}
      OAUTH2_CLIENT_SECRET={{client_secret}}
      OAUTH2_REDIRECT_URL={{url}}/oauth2/oidc/callback
      OAUTH2_USER_CREATION=1
notes:
  - To keep an existing Miniflux account, sign in with its password and choose Link my Postern account in Settings.
  - New users are not admins. Make them admins in Miniflux.
