# yaml-language-server: $schema=../config.schema.json
# What `npm run demo` serves. The demo sets the variables.
apis:
  - identifier: ${API_URL}
    name: Notes API
    scopes:
      notes:read: Read your notes
      notes:write: Change your notes

roles:
  - name: reader
    scopes: [notes:read]
    everyone: true
  - name: editor
    includes: [reader]
    scopes: [notes:write]
clients:
  - client_id: notes-web
    client_name: Notes
    client_secret: ${CLIENT_SECRET}
    redirect_uris:
      - ${APP_URL}/callback
    post_logout_redirect_uris:
      - ${APP_URL}/
    grant_types: [authorization_code, refresh_token]
    scope: openid profile email notes:read notes:write

  - client_id: notes-cli
    client_name: Notes CLI
    token_endpoint_auth_method: none
    grant_types: ['urn:ietf:params:oauth:grant-type:device_code']
    scope: openid profile notes:read

  - client_id: indexer
    client_secret: ${INDEXER_SECRET}
    grant_types: [client_credentials]
    scope: notes:read

users:
  - email: demo@example.com
    username: demo
    name: Demo User
    email_verified: true
    password: ${DEMO_PASSWORD}
    roles: [editor]
