name: Synapse
summary: A Matrix homeserver.
url: https://matrix.example.com
sources:
  - https://github.com/element-hq/synapse/blob/develop/docs/openid.md
  - https://github.com/element-hq/synapse/blob/v1.163.2/synapse/handlers/oidc.py
tested: 1.163.2
client:
  redirect_uris: ['{{url}}/_synapse/client/oidc/callback']
  backchannel_logout_uri: '{{url}}/_synapse/client/oidc/backchannel_logout'
  # Synapse refuses a logout token that names no session.
  backchannel_logout_session_required: true
  scope: openid profile email
settings:
  - title: homeserver.yaml
    language: yaml
    text: |
      public_baseurl: '{{url}}/'
      oidc_providers:
        - idp_id: postern
          idp_name: Postern
          issuer: '{{issuer}}'
          client_id: '{{client_id}}'
          client_secret: '{{client_secret}}'
          scopes: [openid, profile, email]
          pkce_method: always
          backchannel_logout_enabled: true
          user_mapping_provider:
            config:
              localpart_template: '{{ user.preferred_username }}'
              display_name_template: '{{ user.name or user.preferred_username }}'
              email_template: '{{ user.email if user.email_verified }}'
notes:
  - If you installed Synapse with pip, it needs the extra matrix-synapse[oidc].
  - A Matrix ID is public and permanent. A user without a username gets one made of their whole email address, such as @eve=40example.com:example.org. To let people choose theirs, add confirm_localpart under config and set it to true.
  - Signing out of Postern signs out the Matrix devices of that session, and revoking Synapse on the account page does so for each session. Users need a key backup to keep their encrypted messages. Signing out in a Matrix client does not sign out of Postern.
  - Once a session at Postern has expired, Postern can no longer sign out its Matrix devices, even if you disable the user. Deactivate the user in Synapse too, or set its session_lifetime to no more than Postern's session_ttl.
