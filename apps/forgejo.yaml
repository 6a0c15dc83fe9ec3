name: Forgejo
summary: Git hosting with issues and CI.
url: https://forgejo.example.com
sources: # Copies on GitHub of codeberg.org/forgejo/forgejo
  - https://github.com/creator-signal/fork-forgejo-forgejo/blob/9e597ac4677d9c5828bc742a70fd6e7faa171c56/cmd/admin_auth_oauth.go
  - https://github.com/creator-signal/fork-forgejo-forgejo/blob/0bfb0eae9d546d2101d969f49565832a33cf5095/modules/setting/oauth2.go
  - https://github.com/creator-signal/fork-forgejo-forgejo/blob/05c53e5b2717a1c1f707fd92f872c77f2e77d81e/routers/web/auth/oauth.go
  - https://github.com/creator-signal/fork-forgejo-forgejo/blob/08a2271df7f3e1f88ac2d06771bd4e4b1e997add/routers/web/auth/linkaccount.go
  - https://github.com/offsoc/forgejo/blob/08e39d920e0457b48201a27553178931464efa2f/services/auth/source/oauth2/providers.go
roles: [forgejo-admins]
client:
  redirect_uris: ['{{url}}/user/oauth2/Postern/callback']
  scope: openid profile email groups
settings:
  - title: app.ini
    language: ini
    text: |
      [server]
      ROOT_URL = {{url}}/

      [service]
      DISABLE_REGISTRATION = false
      ALLOW_ONLY_EXTERNAL_REGISTRATION = true

      [oauth2_client]
      ENABLE_AUTO_REGISTRATION = false
      ACCOUNT_LINKING = login
  - title: Run, then restart Forgejo
    language: sh
    text: |
      forgejo admin auth add-oauth --name=Postern --provider=openidConnect \
        --key='{{client_id}}' --secret='{{client_secret}}' \
        --auto-discover-url='{{issuer}}/.well-known/openid-configuration' \
        --scopes=openid,profile,email,groups \
        --group-claim-name=groups --admin-group=forgejo-admins
notes:
  - At their first sign-in users choose a Forgejo name, or link an existing account by giving its password. These settings close Forgejo's own sign-up form.
  - From the second sign-in on, the role forgejo-admins makes a user an admin, and a sign-in without it takes admin rights away.
  - Create Forgejo's own admin first, because the first account always becomes an admin.
  - Keep the name Postern, which is part of the redirect URI.
