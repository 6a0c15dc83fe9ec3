package com.example.app;

import java.util.Map;
import org.springframework.boot.SpringApplication;
import org.springframework.boot.autoconfigure.SpringBootApplication;
import org.springframework.security.core.annotation.AuthenticationPrincipal;
import org.springframework.security.oauth2.client.OAuth2AuthorizedClient;
import org.springframework.security.oauth2.client.annotation.RegisteredOAuth2AuthorizedClient;
import org.springframework.security.oauth2.core.oidc.user.OidcUser;
import org.springframework.security.oauth2.jwt.Jwt;
import org.springframework.web.bind.annotation.GetMapping;
import org.springframework.web.bind.annotation.RestController;

/** Shows what Spring Security knows. All of its security settings come from apps/spring-boot.yaml. */
@SpringBootApplication
@RestController
public class App {
  public static void main(String[] args) {
    SpringApplication.run(App.class, args);
  }

  @GetMapping(path = "/", produces = "text/html")
  String home(@AuthenticationPrincipal OidcUser user) {
    return "<h1>" + user.getName() + " " + user.getPreferredUsername() + "</h1>";
  }

  /** Asking for the authorized client makes Spring refresh a token that is about to expire. */
  @GetMapping("/tokens")
  Map<String, String> tokens(
      @AuthenticationPrincipal OidcUser user, @RegisteredOAuth2AuthorizedClient OAuth2AuthorizedClient client) {
    return Map.of("access", client.getAccessToken().getTokenValue(), "id", user.getIdToken().getTokenValue());
  }

  @GetMapping("/api/me")
  Map<String, String> me(@AuthenticationPrincipal Jwt token) {
    return Map.of("sub", token.getSubject());
  }
}
