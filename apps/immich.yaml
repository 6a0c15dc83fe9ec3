name: Immich
summary: Photo and video library.
url: https://photos.example.com
sources:
  - https://github.com/immich-app/immich/blob/main/docs/docs/administration/oauth.md
  - https://github.com/immich-app/immich/blob/main/server/src/repositories/oauth.repository.ts
  - https://github.com/immich-app/immich/blob/main/server/src/services/auth.service.ts
  - https://github.com/immich-app/immich/pull/19758
  - https://github.com/immich-app/immich/pull/26235
roles: [immich-admins]
client:
  redirect_uris: ['{{url}}/auth/login', '{{url}}/user-settings', 'app.immich:///oauth-callback']
  backchannel_logout_uri: '{{url}}/api/oauth/backchannel-logout'
  scope: openid profile email
  claims:
    # Immich links accounts by email, and does not read email_verified.
    email: 'user.email_verified ? dyn(user.email) : null'
    immich_role: "'immich-admins' in user.roles ? 'admin' : 'user'"
settings:
  # Storage labels are sub because the default, preferred_username, may be "admin", which Immich's first account has.
  - title: Administration > Settings > OAuth
    language: text
    text: |
      Enabled: on
      Issuer URL: {{issuer}}
      Client ID: {{client_id}}
      Client Secret: {{client_secret}}
      Scope: openid profile email
      Storage Label Claim: sub
      Role Claim: immich_role
      Button Text: Sign in with Postern
      Auto Register: on
notes:
  - A first sign-in takes over an unlinked Immich account that has the same email address. So Postern tells Immich only verified addresses.
  - Give the role immich-admins to Immich's admins, including the present one, before their first sign-in.
  - Immich makes no account for a user who has no verified email address.
  - Signing out of Postern in a phone's browser can sign the Immich app out too.
