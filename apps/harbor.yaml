name: Harbor
summary: A registry for container images.
url: https://harbor.example.com
sources:
  - https://github.com/goharbor/website/blob/main/docs/administration/configure-authentication/oidc-auth.md
  - https://github.com/goharbor/harbor/blob/main/src/core/controllers/oidc.go
  - https://github.com/goharbor/harbor/blob/main/src/pkg/oidc/secret.go
  - https://github.com/goharbor/harbor/pull/21702
roles: [harbor-admins]
client:
  redirect_uris: ['{{url}}/c/oidc/callback']
  post_logout_redirect_uris: ['{{url}}/account/sign-in']
  grant_types: [authorization_code, refresh_token]
  scope: openid profile email groups offline_access
  # Each request with a CLI secret may refresh the user's one stored token, without a lock.
  rotate_refresh_tokens: false
settings:
  - title: Administration > Configuration > Authentication
    language: text
    text: |
      Auth Mode: OIDC
      OIDC Provider Name: Postern
      OIDC Provider Endpoint: {{issuer}}
      OIDC Client ID: {{client_id}}
      OIDC Client Secret: {{client_secret}}
      Group Claim Name: groups
      OIDC Admin Group: harbor-admins
      OIDC Scope: openid,profile,email,groups,offline_access
      Verify Certificate: on
      Automatic onboarding: on
      Username Claim: preferred_username
      OIDC Session Logout: on
notes:
  - Harbor can change to OIDC only while admin is its one local user.
  - Users with the role harbor-admins are Harbor's admins.
  - For docker login, use the CLI secret from your Harbor profile. It stops working when its refresh token expires, until you sign in to Harbor again.
  - Harbor sends PKCE from version 2.13. For an older one, set require_pkce to false on this client.
