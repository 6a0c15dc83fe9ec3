name: Headscale
summary: A control server for Tailscale clients.
url: https://headscale.example.com
sources:
  - https://github.com/juanfont/headscale/blob/main/docs/ref/oidc.md
  - https://github.com/juanfont/headscale/blob/main/config-example.yaml
  - https://github.com/juanfont/headscale/blob/main/hscontrol/types/users.go
roles: [headscale-users]
client:
  redirect_uris: ['{{url}}/oidc/callback']
  scope: openid profile email groups
settings:
  - title: config.yaml
    language: yaml
    text: |
      oidc:
        issuer: '{{issuer}}'
        client_id: '{{client_id}}'
        client_secret: '{{client_secret}}'
        scope: [openid, profile, email, groups]
        allowed_groups: [headscale-users]
        pkce:
          enabled: true
notes:
  - Only users with the role headscale-users can add a device to the network.
  - Disabling a user in Postern does not disconnect their devices. Expire them in Headscale, and set node.expiry (oidc.expiry before 0.29) so that devices must sign in again.
  - In a policy, name a user by their verified email address, or by their username followed by @.
