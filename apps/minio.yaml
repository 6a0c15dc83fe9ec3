name: MinIO
summary: S3-compatible object storage.
url: https://minio-console.example.com
sources:
  - https://github.com/minio/minio/blob/master/docs/sts/web-identity.md
  - https://github.com/minio/minio/blob/master/internal/config/identity/openid/jwt.go
  - https://github.com/minio/object-browser/blob/cff78a0a3d176d8889256419af03c7e46bb371b3/pkg/auth/idp/oauth2/provider.go
  - https://github.com/minio/minio/issues/21324
roles: [minio-admins]
client:
  redirect_uris: ['{{url}}/oauth_callback']
  scope: openid profile email
  require_pkce: false
  # The console asks for a session as long as the access token has left, and MinIO refuses less than 15 minutes.
  access_token_ttl: 1h
  claims:
    # MinIO would read a role with a comma as two policies.
    policy: "'minio-admins' in user.roles ? ['consoleAdmin'] : user.roles.filter(role, role.startsWith('minio-') && !role.contains(','))"
settings:
  - title: Environment
    language: sh
    text: |
      MINIO_BROWSER_REDIRECT_URL={{url}}
      MINIO_IDENTITY_OPENID_DISPLAY_NAME=Postern
      MINIO_IDENTITY_OPENID_CONFIG_URL={{issuer}}/.well-known/openid-configuration
      MINIO_IDENTITY_OPENID_CLIENT_ID={{client_id}}
      MINIO_IDENTITY_OPENID_CLIENT_SECRET={{client_secret}}
      MINIO_IDENTITY_OPENID_SCOPES=openid,profile,email
      MINIO_IDENTITY_OPENID_CLAIM_NAME=policy
notes:
  - The community edition's console has this sign-in only up to RELEASE.2025-04-22T22-12-26Z. Later releases removed it.
  - The URL is that of the console, not of the S3 API.
  - The role minio-admins gives the policy consoleAdmin. Any other role that begins with minio- gives the MinIO policy of the same name, which you create. A user with no such role has no access.
