name: Outline
summary: Team wiki.
url: https://outline.example.com
sources:
  - https://github.com/outline/outline/blob/main/plugins/oidc/server/env.ts
  - https://github.com/outline/outline/blob/main/plugins/oidc/server/auth/oidcRouter.ts
  - https://github.com/outline/outline/blob/main/server/commands/accountProvisioner.ts
  - https://github.com/outline/outline/blob/main/server/commands/userProvisioner.ts
  - https://github.com/outline/outline/blob/main/server/queues/tasks/ValidateSSOAccessTask.ts
client:
  redirect_uris: ['{{url}}/auth/oidc.callback']
  post_logout_redirect_uris: ['{{url}}']
  # Outline checks its tokens in the background, and signs the user out when they no longer work.
  grant_types: [authorization_code, refresh_token]
  scope: openid profile email
settings:
  - title: Environment
    language: sh
    text: |
      URL={{url}}
      OIDC_ISSUER_URL={{issuer}}
      OIDC_CLIENT_ID={{client_id}}
      OIDC_CLIENT_SECRET={{client_secret}}
      OIDC_DISPLAY_NAME=Postern
notes:
  - Remove OIDC_AUTH_URI, OIDC_TOKEN_URI and OIDC_USERINFO_URI if they are set. With them Outline sends no PKCE, and Postern refuses the sign-in.
  - On a new installation the first person to sign in becomes the admin, so sign in yourself at once.
  - Users need an email address. A first sign-in joins the Outline account or invitation that has the same one. Older versions of Outline do that even for an unverified address, so upgrade it before you let in users of an upstream.
