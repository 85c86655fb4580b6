package identity

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/rppm/rppm/internal/settings"
)

// canDiscover reports whether an issuer is a URL below which OpenID Connect puts a discovery document.
func canDiscover(issuer string) bool {
	u, ok := settings.ParseHTTPURL(issuer)
	return ok && u.User == nil && !strings.ContainsAny(issuer, "?#")
}

// discover returns the URL of an issuer's keys.
func discover(ctx context.Context, client *http.Client, issuer string) (string, error) {
	text, err := download(ctx, client, strings.TrimSuffix(issuer, "/")+"/.well-known/openid-configuration")
	if err != nil {
		return "", err
	}
	var document map[string]any // a struct would take its keys in any letter case
	if json.Unmarshal(text, &document) != nil {
		return "", errors.New("the document is not a JSON object")
	}
	// A shared host could otherwise hand out another tenant's keys.
	if named, _ := document["issuer"].(string); named != issuer {
		return "", fmt.Errorf("the document is for the issuer %.200q, not %q", named, issuer)
	}
	address, _ := document["jwks_uri"].(string)
	keys, ok := settings.ParseHTTPURL(address)
	if !ok {
		return "", errors.New("the document's jwks_uri is missing, or is not an https or http URL")
	}
	if own, _ := settings.ParseHTTPURL(issuer); own.Scheme == "https" && keys.Scheme != "https" {
		return "", errors.New("the document's jwks_uri is plain HTTP, though the issuer is not")
	}
	return address, nil
}
