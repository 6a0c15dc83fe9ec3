name: HashiCorp Vault
summary: Secrets and encryption keys.
url: https://vault.example.com:8200
sources:
  - https://github.com/hashicorp/vault/blob/047d584d750c633463ac9108ec3d2e831404c0d5/website/content/docs/auth/jwt/index.mdx
  - https://github.com/hashicorp/vault-plugin-auth-jwt/blob/main/path_login.go
  - https://github.com/hashicorp/vault-plugin-auth-jwt/blob/main/path_oidc.go
  - https://github.com/hashicorp/vault-plugin-auth-jwt/blob/main/path_role.go
client:
  redirect_uris: ['{{url}}/ui/vault/auth/oidc/oidc/callback', 'http://localhost:8250/oidc/callback']
  scope: openid groups
settings:
  - title: Run
    language: sh
    text: |
      vault auth enable oidc
      vault write auth/oidc/config oidc_discovery_url='{{issuer}}' \
        oidc_client_id='{{client_id}}' oidc_client_secret='{{client_secret}}' \
        default_role=postern
      vault write auth/oidc/role/postern role_type=oidc \
        allowed_redirect_uris='{{url}}/ui/vault/auth/oidc/oidc/callback,http://localhost:8250/oidc/callback' \
        user_claim=sub groups_claim=groups oidc_scopes=groups \
        token_ttl=1h token_max_ttl=8h
  - title: Sign in with the CLI
    language: sh
    text: |
      vault login -method=oidc
notes:
  - Users get only the default policy. To give a role such as vault-admins more, create an external group with the policies, and give it an alias of the role's name on the oidc mount.
  - Vault does not ask Postern again after the sign-in, so a user whom you disable keeps their token for up to eight hours unless you revoke it.
