# Guards the app on port 3000 with the Postern on port 5500. This is dynamic configuration, for the file provider.
http:
  routers:
    notes:
      rule: Host(`notes.example.com`)
      middlewares: [postern]
      service: notes
  middlewares:
    postern:
      forwardAuth:
        # The rule. Add &scope=… or &role=… to demand more.
        address: http://127.0.0.1:5500/verify?api=https://notes.example.com
        # Or a caller could say which request theirs is.
        trustForwardHeader: false
        # Removes every header of the caller's that matches, then copies Postern's.
        authResponseHeadersRegex: (?i)^X[-_.]Auth[-_.]
  services:
    notes:
      loadBalancer:
        servers:
          - url: http://127.0.0.1:3000
