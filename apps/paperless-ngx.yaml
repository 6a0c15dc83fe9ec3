name: Paperless-ngx
summary: A searchable archive of scanned documents.
url: https://paperless.example.com
sources:
  - https://github.com/paperless-ngx/paperless-ngx/blob/dev/docs/configuration.md
  - https://github.com/paperless-ngx/paperless-ngx/blob/dev/src/paperless/adapter.py
  - https://github.com/pennersr/django-allauth/blob/main/docs/socialaccount/providers/openid_connect.rst
  - https://github.com/pennersr/django-allauth/blob/main/allauth/socialaccount/providers/openid_connect/provider.py
client:
  redirect_uris: ['{{url}}/accounts/oidc/postern/login/callback/']
  scope: openid profile email
settings:
  - title: docker-compose.yml, in the Paperless service
    language: yaml
    text: |
      environment:
        PAPERLESS_URL: '{{origin}}'
        PAPERLESS_APPS: allauth.socialaccount.providers.openid_connect
        PAPERLESS_SOCIAL_AUTO_SIGNUP: 'true'
        PAPERLESS_SOCIALACCOUNT_PROVIDERS: >-
          {"openid_connect": {"OAUTH_PKCE_ENABLED": true, "APPS": [{
          "provider_id": "postern",
          "name": "Postern",
          "client_id": "{{client_id}}",
          "secret": "{{client_secret}}",
          "settings": {"server_url": "{{issuer}}/.well-known/openid-configuration"}
          }]}}
notes:
  - Make your own Paperless account first, because the first account of an empty installation becomes its superuser.
  - New users have no permissions. Make a group in Paperless and name it in PAPERLESS_SOCIAL_ACCOUNT_DEFAULT_GROUPS.
  - If Paperless is served over plain HTTP, also set PAPERLESS_ACCOUNT_DEFAULT_HTTP_PROTOCOL to http.
