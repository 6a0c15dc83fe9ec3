name: GitLab
summary: Git hosting with CI.
url: https://gitlab.example.com
sources:
  - https://github.com/gitlabhq/gitlabhq/blob/master/doc/administration/auth/oidc.md
  - https://github.com/gitlabhq/gitlabhq/blob/master/doc/integration/omniauth.md
  - https://github.com/gitlabhq/gitlabhq/blob/master/lib/gitlab/auth/o_auth/user.rb
  - https://github.com/omniauth/omniauth_openid_connect/blob/master/lib/omniauth/strategies/openid_connect.rb
client:
  redirect_uris: ['{{url}}/users/auth/openid_connect/callback']
  scope: openid profile email
settings:
  - title: /etc/gitlab/gitlab.rb
    language: ruby
    text: |
      gitlab_rails['omniauth_allow_single_sign_on'] = ['openid_connect']
      gitlab_rails['omniauth_block_auto_created_users'] = true
      gitlab_rails['omniauth_providers'] = [{
        name: 'openid_connect',
        label: 'Postern',
        args: {
          name: 'openid_connect',
          issuer: '{{issuer}}',
          discovery: true,
          response_type: 'code',
          pkce: true,
          scope: ['openid', 'profile', 'email'],
          uid_field: 'sub',
          client_options: {
            identifier: '{{client_id}}',
            secret: '{{client_secret}}',
            redirect_uri: '{{url}}/users/auth/openid_connect/callback'
          }
        }
      }]
  - title: Run
    language: sh
    text: |
      sudo gitlab-ctl reconfigure
notes:
  - A GitLab admin must approve each new user. GitLab does not confirm their email address, so set omniauth_block_auto_created_users to false only if you trust every address in Postern.
  - To keep an existing GitLab account, sign in with its password and connect Postern on the Account page of its profile.
