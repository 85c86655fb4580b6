package identity

import (
	"slices"
	"strings"
)

// An issuer signs more than credentials with the same key, for the same audience and about
// the same user. Those tokens carry no roles, so they would pass every denial that reads one.

// otherPurposes are the values of the typ header that mark such a token. They are
// listed, and the credentials' are not, because issuers spell those in many ways.
var otherPurposes = []string{
	"logout+jwt", "secevent+jwt", "rt+jwt", "dpop+jwt", "token-introspection+jwt",
	"oauth-authz-req+jwt", "oauth-id-jag+jwt", "client-authentication+jwt",
}

func hasOtherPurpose(typ string) bool {
	return slices.Contains(otherPurposes, strings.TrimPrefix(strings.ToLower(typ), "application/"))
}

// isEvent goes by the claims, since the header is optional and Envoy does not pass it on.
func isEvent(claims map[string]any) bool {
	events, _ := claims["events"].(map[string]any)
	for name := range events {
		if strings.Contains(name, "://schemas.openid.net/") {
			return true
		}
	}
	return claims["typ"] == "Logout" // Keycloak's
}
