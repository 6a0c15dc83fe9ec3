name: Portainer
summary: Manages Docker and Kubernetes.
url: https://portainer.example.com
sources:
  - https://github.com/portainer/portainer-docs/blob/05d8c64a5f9e9ac75391dc0324540dc4ac42e1d5/admin/settings/authentication/oauth.md
  - https://github.com/portainer/portainer/blob/develop/api/oauth/oauth.go
  - https://github.com/portainer/portainer/blob/develop/api/http/handler/auth/authenticate_oauth.go
  - https://github.com/portainer/portainer/blob/develop/api/http/handler/settings/settings_public.go
client:
  redirect_uris: ['{{url}}/']
  post_logout_redirect_uris: ['{{url}}/']
  scope: openid
  require_pkce: false
settings:
  - title: Settings > Authentication > OAuth
    language: text
    text: |
      Use SSO: on
      Automatic user provisioning: on
      Provider: Custom
      Client ID: {{client_id}}
      Client secret: {{client_secret}}
      Authorization URL: {{issuer}}/authorize
      Access token URL: {{issuer}}/token
      Resource URL: {{issuer}}/userinfo
      Redirect URL: {{url}}/
      Logout URL: {{issuer}}/logout?client_id={{client_id}}&post_logout_redirect_uri={{url}}/
      User identifier: sub
      Scopes: openid
notes:
  - Portainer lists users by their Postern id. Keep sub as the identifier, because Portainer opens whichever account has that name, so with preferred_username a user named admin would get Portainer's admin account.
  - New users are standard users. Give them environments, or admin rights, in Portainer.
