name: Mealie
summary: Recipes and meal plans.
url: https://mealie.example.com
sources:
  - https://github.com/mealie-recipes/mealie/blob/mealie-next/docs/docs/documentation/getting-started/authentication/oidc-v2.md
  - https://github.com/mealie-recipes/mealie/blob/mealie-next/docs/docs/documentation/getting-started/installation/backend-config.md
  - https://github.com/mealie-recipes/mealie/blob/mealie-next/mealie/routes/auth/auth.py
  - https://github.com/mealie-recipes/mealie/blob/mealie-next/mealie/core/security/providers/openid_provider.py
  - https://github.com/mealie-recipes/mealie/blob/mealie-next/mealie/core/security/providers/auth_provider.py
roles: [mealie-admins]
client:
  redirect_uris: ['{{url}}/login']
  # Mealie stores no link to the provider: it looks one claim up among its usernames, then its emails.
  # Without `profile` there is no preferred_username, so a new account is named by `sub` and found by it.
  scope: openid email groups
settings:
  - title: Environment
    language: ini
    text: |
      BASE_URL={{url}}
      OIDC_AUTH_ENABLED=true
      OIDC_PROVIDER_NAME=Postern
      OIDC_CONFIGURATION_URL={{issuer}}/.well-known/openid-configuration
      OIDC_CLIENT_ID={{client_id}}
      OIDC_CLIENT_SECRET={{client_secret}}
      OIDC_SCOPES_OVERRIDE="openid email groups"
      OIDC_USER_CLAIM=sub
      OIDC_NAME_CLAIM=email
      OIDC_ADMIN_GROUP=mealie-admins
notes:
  - Each user needs a verified email address.
  - A user's Mealie username is their Postern id, and they cannot sign in if they change it. To keep an existing account, change its username to that id.
  - Users with the role mealie-admins are Mealie's admins. Anyone else loses that right when they sign in.
