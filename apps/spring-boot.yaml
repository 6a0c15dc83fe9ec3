name: Spring Boot
summary: Your own Java app, with Spring Security as client and resource server.
url: https://app.example.com
sources:
  - https://github.com/spring-projects/spring-security/blob/main/docs/modules/ROOT/pages/servlet/oauth2/login/logout.adoc
  - https://github.com/spring-projects/spring-security/blob/main/docs/modules/ROOT/pages/servlet/oauth2/resource-server/jwt.adoc
tested: 4.2.0
client:
  redirect_uris: ['{{url}}/login/oauth2/code/postern']
  post_logout_redirect_uris: ['{{url}}/']
  backchannel_logout_uri: '{{url}}/logout/connect/back-channel/postern'
  grant_types: [authorization_code, refresh_token]
  scope: openid profile email
  access_token_format: jwt
  # Spring's default validation refuses the type at+jwt.
  access_token_typ: JWT
settings:
  - title: application.yaml
    language: yaml
    text: |
      spring:
        security:
          oauth2:
            client:
              provider:
                postern:
                  issuer-uri: '{{issuer}}'
              registration:
                postern:
                  client-id: '{{client_id}}'
                  client-secret: '{{client_secret}}'
                  redirect-uri: '{{url}}/login/oauth2/code/postern'
                  scope: openid,profile,email
            resourceserver:
              jwt:
                issuer-uri: '{{issuer}}'
                audiences: '{{client_id}}'
  - title: SecurityConfig.java
    language: java
    text: |
      package com.example.app;

      import static org.springframework.security.config.Customizer.withDefaults;

      import org.springframework.context.annotation.Bean;
      import org.springframework.context.annotation.Configuration;
      import org.springframework.core.annotation.Order;
      import org.springframework.security.config.annotation.web.builders.HttpSecurity;
      import org.springframework.security.config.http.SessionCreationPolicy;
      import org.springframework.security.oauth2.client.oidc.web.logout.OidcClientInitiatedLogoutSuccessHandler;
      import org.springframework.security.oauth2.client.registration.ClientRegistrationRepository;
      import org.springframework.security.web.SecurityFilterChain;

      @Configuration
      class SecurityConfig {
        @Bean
        @Order(1)
        SecurityFilterChain api(HttpSecurity http) throws Exception {
          return http.securityMatcher("/api/**")
              // An ID token has the same issuer and audience as an access token, but no scope.
              .authorizeHttpRequests(requests -> requests.anyRequest().hasAuthority("SCOPE_openid"))
              .oauth2ResourceServer(server -> server.jwt(withDefaults()))
              .sessionManagement(sessions -> sessions.sessionCreationPolicy(SessionCreationPolicy.STATELESS))
              .build();
        }

        @Bean
        SecurityFilterChain pages(HttpSecurity http, ClientRegistrationRepository clients) throws Exception {
          var toPostern = new OidcClientInitiatedLogoutSuccessHandler(clients);
          toPostern.setPostLogoutRedirectUri("{{url}}/");
          return http.authorizeHttpRequests(requests -> requests.anyRequest().authenticated())
              .oauth2Login(withDefaults())
              .logout(logout -> logout.logoutSuccessHandler(toPostern))
              .oidcLogout(logout -> logout.backChannel(withDefaults()))
              .build();
        }
      }
notes:
  - This is for Spring Boot 4, which sends PKCE by default. Add spring-boot-starter-security-oauth2-client and spring-boot-starter-security-oauth2-resource-server, and change the package to your own.
  - Paths under /api/ take an access token, and the rest take a sign-in. Keep the rule that asks for a scope, because without it an ID token would open the API.
  - The API checks tokens by itself, so it accepts one until it expires, even after a sign-out.
