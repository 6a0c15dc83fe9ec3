name: BookStack
summary: A wiki of books, chapters and pages.
url: https://bookstack.example.com
sources:
  - https://github.com/BookStackApp/website/blob/master/content/docs/admin/oidc-auth.md
  - https://github.com/BookStackApp/BookStack/blob/development/app/Config/oidc.php
  - https://github.com/BookStackApp/BookStack/blob/development/app/Access/Oidc/OidcService.php
  - https://github.com/BookStackApp/BookStack/blob/development/app/Access/GroupSyncService.php
roles: [bookstack-admins, bookstack-editors]
client:
  redirect_uris: ['{{url}}/oidc/callback']
  # The second is for AUTH_AUTO_INITIATE=true.
  post_logout_redirect_uris: ['{{url}}', '{{url}}/login?prevent_auto_init=true']
  scope: openid profile email
  claims:
    # Not `groups`: BookStack matches roles by name, so Postern's `admin` would be its Admin.
    bookstack_roles: "'bookstack-admins' in user.roles ? ['admin'] : 'bookstack-editors' in user.roles ? ['editor'] : ['viewer']"
settings:
  - title: .env
    language: ini
    text: |
      AUTH_METHOD=oidc
      OIDC_NAME=Postern
      OIDC_ISSUER={{issuer}}
      OIDC_ISSUER_DISCOVER=true
      OIDC_CLIENT_ID={{client_id}}
      OIDC_CLIENT_SECRET={{client_secret}}
      OIDC_END_SESSION_ENDPOINT=true
      OIDC_USER_TO_GROUPS=true
      OIDC_GROUPS_CLAIM=bookstack_roles
      OIDC_REMOVE_FROM_GROUPS=true
notes:
  - This turns off BookStack's password sign-in, so give yourself the role bookstack-admins first.
  - The role bookstack-admins makes an Admin, bookstack-editors an Editor, and everyone else is a Viewer. Roles given in BookStack are replaced at each sign-in.
  - Each user needs an email address. To keep an existing BookStack account, put the user's Postern id in its External Authentication ID.
  - BookStack accepts only an issuer that begins with https.
