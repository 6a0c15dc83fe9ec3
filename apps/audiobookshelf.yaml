name: Audiobookshelf
summary: Audiobooks and podcasts.
url: https://audiobookshelf.example.com
sources:
  - https://github.com/advplyr/audiobookshelf/blob/master/server/auth/OidcAuthStrategy.js
  - https://github.com/advplyr/audiobookshelf/blob/master/server/models/User.js
  - https://github.com/advplyr/audiobookshelf/blob/master/client/pages/config/authentication.vue
client:
  # /audiobookshelf is the default ROUTER_BASE_PATH, also on a host of its own.
  redirect_uris:
    - '{{origin}}/audiobookshelf/auth/openid/callback'
    - '{{origin}}/audiobookshelf/auth/openid/mobile-redirect'
  post_logout_redirect_uris: ['{{origin}}/audiobookshelf/login']
  scope: openid profile email
settings:
  - title: Settings > Authentication > OpenID Connect Authentication
    language: text
    text: |
      Issuer URL: {{issuer}}
      Authorize URL: {{issuer}}/authorize
      Token URL: {{issuer}}/token
      Userinfo URL: {{issuer}}/userinfo
      JWKS URL: {{issuer}}/jwks
      Logout URL: {{issuer}}/logout
      Client ID: {{client_id}}
      Client Secret: {{client_secret}}
      Signing Algorithm: RS256
      Subfolder for Redirect URLs: /audiobookshelf
      Button Text: Sign in with Postern
      Match existing users by: Do not match
      Auto Register: on
notes:
  - Leave Group Claim empty and make admins in Audiobookshelf. Setting it to groups would make Postern's admins its admins, and refuse anyone without a role named admin, user or guest.
  - If you changed ROUTER_BASE_PATH, put that path in place of /audiobookshelf here and in the client's URIs.
