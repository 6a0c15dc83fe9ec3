name: Argo CD
summary: Deploys to Kubernetes from Git.
url: https://argocd.example.com
sources:
  - https://github.com/argoproj/argo-cd/blob/master/docs/operator-manual/user-management/index.md
  - https://github.com/argoproj/argo-cd/blob/master/docs/operator-manual/user-management/keycloak.md
  - https://github.com/argoproj/argo-cd/blob/master/docs/operator-manual/argocd-rbac-cm.yaml
  - https://github.com/argoproj/argo-cd/blob/master/assets/builtin-policy.csv
  - https://github.com/argoproj/argo-cd/blob/master/cmd/argocd/commands/login.go
  - https://github.com/argoproj/argo-cd/blob/master/server/rbacpolicy/rbacpolicy.go
roles: [argocd-admins]
client:
  # Public, because the CLI uses the same client and has no secret.
  token_endpoint_auth_method: none
  redirect_uris:
    - '{{url}}/auth/callback'
    - '{{url}}/pkce/verify' # Older versions
    - http://localhost:8085/auth/callback
  post_logout_redirect_uris: ['{{url}}']
  grant_types: [authorization_code, refresh_token]
  scope: openid profile email offline_access
  claims:
    argocd_groups: "user.roles.filter(role, role != 'admin')"
settings:
  - title: ConfigMap argocd-cm
    language: yaml
    text: |
      data:
        url: {{url}}
        oidc.config: |
          name: Postern
          issuer: {{issuer}}
          clientID: '{{client_id}}'
          enablePKCEAuthentication: true
          requestedScopes: [openid, profile, email]
          refreshTokenThreshold: 2m
          logoutURL: {{issuer}}/logout?client_id={{client_id}}&post_logout_redirect_uri={{url}}
  - title: ConfigMap argocd-rbac-cm
    language: yaml
    text: |
      data:
        scopes: '[argocd_groups]'
        policy.postern.csv: |
          g, argocd-admins, role:admin
  - title: Sign in with the CLI
    language: sh
    text: |
      argocd login {{host}} --sso
notes:
  - The role argocd-admins makes a user an admin. Everyone else gets what policy.default allows, which is nothing unless you set it.
  - Do not switch to the groups claim. Argo CD gives full rights to a group named admin, so Postern's own admins would have them. The claim argocd_groups has every other role.
