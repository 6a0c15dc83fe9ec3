name: Grafana
summary: Dashboards and alerts.
url: https://grafana.example.com
sources:
  - https://github.com/grafana/grafana/blob/main/docs/sources/setup-grafana/configure-access/configure-authentication/generic-oauth/index.md
  - https://github.com/grafana/grafana/blob/main/pkg/login/social/connectors/generic_oauth.go
  - https://github.com/grafana/grafana/blob/main/pkg/services/authn/clients/oauth.go
roles: [grafana-admins, grafana-editors]
client:
  redirect_uris: ['{{url}}/login/generic_oauth']
  post_logout_redirect_uris: ['{{url}}/login']
  grant_types: [authorization_code, refresh_token]
  scope: openid profile email groups
settings:
  - title: grafana.ini
    language: ini
    text: |
      [server]
      root_url = {{url}}/

      [auth.generic_oauth]
      enabled = true
      name = Postern
      client_id = {{client_id}}
      client_secret = {{client_secret}}
      scopes = openid profile email groups
      auth_url = {{issuer}}/authorize
      token_url = {{issuer}}/token
      api_url = {{issuer}}/userinfo
      signout_redirect_url = {{issuer}}/logout?client_id={{client_id}}&post_logout_redirect_uri={{url}}/login
      use_pkce = true
      use_refresh_token = true
      login_attribute_path = preferred_username
      role_attribute_path = contains(groups, 'grafana-admins') && 'Admin' || contains(groups, 'grafana-editors') && 'Editor' || 'Viewer'
notes:
  - The role grafana-admins makes a user an admin of the organization, and grafana-editors an editor. Everyone else is a viewer.
  - Grafana refuses a user who has no email address.
  - Leave oauth_allow_insecure_email_lookup off, or a sign-in takes over the Grafana account that has the same email address.
