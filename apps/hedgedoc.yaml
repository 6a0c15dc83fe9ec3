name: HedgeDoc
summary: Markdown notes that people edit together.
url: https://hedgedoc.example.com
sources:
  - https://github.com/hedgedoc/hedgedoc/blob/master/docs/content/configuration.md
  - https://github.com/hedgedoc/hedgedoc/blob/master/lib/web/auth/oauth2/index.js
  - https://github.com/hedgedoc/hedgedoc/blob/master/lib/web/auth/utils.js
client:
  redirect_uris: ['{{url}}/auth/oauth2/callback']
  scope: openid profile email
settings:
  - title: Environment
    language: ini
    text: |
      CMD_OAUTH2_PROVIDERNAME=Postern
      CMD_OAUTH2_AUTHORIZATION_URL={{issuer}}/authorize
      CMD_OAUTH2_TOKEN_URL={{issuer}}/token
      CMD_OAUTH2_USER_PROFILE_URL={{issuer}}/userinfo
      CMD_OAUTH2_CLIENT_ID={{client_id}}
      CMD_OAUTH2_CLIENT_SECRET={{client_secret}}
      CMD_OAUTH2_SCOPE="openid profile email"
      CMD_OAUTH2_PKCE=true
      CMD_OAUTH2_USER_PROFILE_ID_ATTR=sub
      CMD_OAUTH2_USER_PROFILE_USERNAME_ATTR=preferred_username
      CMD_OAUTH2_USER_PROFILE_DISPLAY_NAME_ATTR=name
      CMD_OAUTH2_USER_PROFILE_EMAIL_ATTR=email
notes:
  - These settings are for HedgeDoc 1, which sends PKCE from version 1.10.4. For an older one, set require_pkce to false on this client.
  - HedgeDoc builds its callback from its own address, so CMD_DOMAIN and CMD_PROTOCOL_USESSL must agree with {{url}}.
  - By default anyone can also register with an email address or write as a guest. To stop that, set CMD_ALLOW_EMAIL_REGISTER and CMD_ALLOW_ANONYMOUS to false.
