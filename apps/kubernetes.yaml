name: Kubernetes
summary: Signs kubectl in to a cluster, through kubelogin.
sources:
  - https://github.com/kubernetes/website/blob/main/content/en/docs/reference/access-authn-authz/authentication.md
  - https://github.com/int128/kubelogin/blob/master/docs/setup.md
  - https://github.com/int128/kubelogin/blob/master/docs/usage.md
roles: [kubernetes-admins]
client:
  token_endpoint_auth_method: none
  redirect_uris: ['http://localhost:8000']
  grant_types: [authorization_code, refresh_token]
  scope: openid groups offline_access
  # The API server accepts an ID token until it expires, whatever happens to its user.
  id_token_ttl: 5m
settings:
  - title: Arguments of kube-apiserver
    language: yaml
    text: |
      - '--oidc-issuer-url={{issuer}}'
      - '--oidc-client-id={{client_id}}'
      - '--oidc-username-claim=sub'
      - '--oidc-username-prefix=postern:'
      - '--oidc-groups-claim=groups'
      - '--oidc-groups-prefix=postern:'
  - title: Run once, as a cluster admin
    language: sh
    text: |
      kubectl create clusterrolebinding postern-admins \
        --clusterrole=cluster-admin --group=postern:kubernetes-admins
  - title: Run on each user's computer, with kubelogin installed
    language: sh
    text: |
      kubectl config set-credentials postern \
        --exec-api-version=client.authentication.k8s.io/v1 --exec-interactive-mode=Never \
        --exec-command=kubectl --exec-arg=oidc-login --exec-arg=get-token \
        --exec-arg='--oidc-issuer-url={{issuer}}' \
        --exec-arg='--oidc-client-id={{client_id}}' \
        --exec-arg=--oidc-extra-scope=groups \
        --exec-arg=--oidc-extra-scope=offline_access
      kubectl config set-context --current --user=postern
notes:
  - 'The role kubernetes-admins makes a user a cluster admin. Bind any other role as a group, with postern: before its name.'
  - The API server accepts only an https issuer. If a private CA signed Postern's certificate, add --oidc-ca-file.
  - An API server that has --authentication-config does not start with these arguments. Put the same values in that file instead.
