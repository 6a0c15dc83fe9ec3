name: OAuth2 Proxy
summary: A reverse proxy that puts a sign-in before any web app.
url: https://app.example.com
sources:
  - https://github.com/oauth2-proxy/oauth2-proxy/blob/v7.15.6/docs/docs/configuration/overview.md
  - https://github.com/oauth2-proxy/oauth2-proxy/blob/v7.15.6/oauthproxy.go
  - https://github.com/oauth2-proxy/oauth2-proxy/blob/v7.15.6/pkg/middleware/stored_session.go
tested: 7.15.6
client:
  redirect_uris: ['{{url}}/oauth2/callback']
  grant_types: [authorization_code, refresh_token]
  scope: openid profile email groups
  # The refresh token is in a cookie, so each request that carries an old cookie refreshes with it.
  rotate_refresh_tokens: false
settings:
  - title: oauth2-proxy.cfg
    language: toml
    text: |
      provider = "oidc"
      provider_display_name = "Postern"
      oidc_issuer_url = "{{issuer}}"
      client_id = "{{client_id}}"
      client_secret = "{{client_secret}}"
      redirect_url = "{{url}}/oauth2/callback"
      scope = "openid profile email groups"
      code_challenge_method = "S256"
      insecure_oidc_skip_nonce = false
      email_domains = ["*"]
      skip_provider_button = true
      cookie_refresh = "5m"
      backend_logout_url = "{{issuer}}/logout?id_token_hint={id_token}"
notes:
  - Start it with --config=oauth2-proxy.cfg and --upstream set to your app's address. Set OAUTH2_PROXY_COOKIE_SECRET to a key that you keep, such as the output of openssl rand -hex 16.
  - Every user with a verified email address gets in. To narrow that, list roles in allowed_groups.
  - Your app gets the user's id in X-Forwarded-User, their address in X-Forwarded-Email and their roles in X-Forwarded-Groups.
  - A link to {{url}}/oauth2/sign_out signs the user out of both the proxy and Postern. After a sign-out anywhere else, the proxy's cookie works for up to five minutes.
