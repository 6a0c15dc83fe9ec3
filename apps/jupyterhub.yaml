name: JupyterHub
summary: Notebook servers for a group of people.
url: https://jupyter.example.com
sources:
  - https://github.com/jupyterhub/oauthenticator/blob/17.4.0/oauthenticator/oauth2.py
  - https://github.com/jupyterhub/oauthenticator/blob/main/docs/source/how-to/refresh.md
  - https://github.com/jupyterhub/jupyterhub/blob/6.1.1/jupyterhub/handlers/base.py
tested: 6.1.1
roles: [jupyterhub-users, jupyterhub-admins]
client:
  redirect_uris: ['{{url}}/hub/oauth_callback']
  post_logout_redirect_uris: ['{{url}}/hub/login']
  grant_types: [authorization_code, refresh_token]
  scope: openid profile email groups
settings:
  - title: jupyterhub_config.py
    language: python
    text: |
      c.JupyterHub.authenticator_class = "generic-oauth"
      c.GenericOAuthenticator.login_service = "Postern"
      c.GenericOAuthenticator.client_id = "{{client_id}}"
      c.GenericOAuthenticator.client_secret = "{{client_secret}}"
      c.GenericOAuthenticator.oauth_callback_url = "{{url}}/hub/oauth_callback"
      c.GenericOAuthenticator.authorize_url = "{{issuer}}/authorize"
      c.GenericOAuthenticator.token_url = "{{issuer}}/token"
      c.GenericOAuthenticator.userdata_url = "{{issuer}}/userinfo"
      c.GenericOAuthenticator.logout_redirect_url = (
          "{{issuer}}/logout?client_id={{client_id}}&post_logout_redirect_uri={{url}}/hub/login"
      )
      c.GenericOAuthenticator.scope = ["openid", "profile", "email", "groups"]
      c.GenericOAuthenticator.username_claim = "preferred_username"
      c.GenericOAuthenticator.manage_groups = True
      c.GenericOAuthenticator.auth_state_groups_key = "oauth_user.groups"
      c.GenericOAuthenticator.allowed_groups = {"jupyterhub-users"}
      c.GenericOAuthenticator.admin_groups = {"jupyterhub-admins"}
      # Keeps the tokens, so that the hub asks Postern about each user again every five minutes.
      c.GenericOAuthenticator.enable_auth_state = True
notes:
  - Install oauthenticator 17.2 or later beside the hub, and set JUPYTERHUB_CRYPT_KEY in the hub's environment to a key that you keep, such as the output of openssl rand -hex 32.
  - A user of the hub can run code on it, so only those with the role jupyterhub-users or jupyterhub-admins can sign in. The second makes them an admin of the hub.
  - A user without a username is named by their email address. The default spawner needs a system account of each name, and runs the user's code as that account. If people choose their own usernames, use a container spawner.
  - Signing out of Postern ends the hub's session within five minutes, but neither a running server nor the hub's API tokens.
