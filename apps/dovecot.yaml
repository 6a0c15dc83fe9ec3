name: Dovecot
summary: An IMAP server, opened with the tokens of your webmail.
url: https://webmail.example.com
sources:
  - https://doc.dovecot.org/2.3/_sources/configuration_manual/authentication/oauth2.rst.txt
  - https://github.com/dovecot/core/blob/2.3.19.1/src/auth/db-oauth2.c
  - https://github.com/dovecot/core/blob/2.3.19.1/src/lib-oauth2/oauth2-request.c
  - https://github.com/roundcube/roundcubemail/wiki/Configuration:-OAuth2
tested: 2.3.19.1
client:
  redirect_uris: ['{{url}}/index.php/login/oauth']
  grant_types: [authorization_code, refresh_token]
  scope: openid profile email
  claims:
    # Dovecot does not read email_verified, and would open the mailbox of any address that an account names.
    email:
      value: 'user.email_verified ? dyn(user.email) : null'
      in: [introspection]
settings:
  - title: /etc/dovecot/local.conf
    language: text
    text: |
      auth_mechanisms = $auth_mechanisms oauthbearer xoauth2
      passdb {
        driver = oauth2
        mechanisms = oauthbearer xoauth2
        args = /etc/dovecot/postern.conf.ext
      }
  - title: /etc/dovecot/postern.conf.ext
    language: ini
    text: |
      introspection_mode = post
      introspection_url = {{issuer}}/introspect
      client_id = {{client_id}}
      client_secret = {{client_secret}}
      active_attribute = active
      active_value = true
      username_attribute = email
      openid_configuration_url = {{issuer}}/.well-known/openid-configuration
      tls_ca_cert_file = /etc/ssl/certs/ca-certificates.crt
notes:
  - Dovecot signs nobody in, and only checks the tokens that a mail app brings. Give your webmail this same client ID and secret, with the scopes openid, profile and email. The redirect URI is Roundcube's, so change it for another webmail.
  - The login name is the user's email address, which your userdb must know.
  - A token is checked at each IMAP login, so a connection that is already open outlasts a sign-out. So does a token in Dovecot's cache, if you set auth_cache_size.
  - These lines are for Dovecot 2.3. Version 2.4 has other names for the settings.
