package identity

import (
	"bytes"
	"context"
	"encoding/json"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/rppm/rppm/internal/settings"
)

const (
	// maxTokenBytes holds a thousand groups.
	maxTokenBytes = 32 << 10
	// maxVerifiedTokens is more callers than one pod sees in a token's lifetime.
	maxVerifiedTokens = 8192
	// clockSkew lets in a token from an issuer whose clock is ahead. Expiry gets no grace.
	clockSkew = time.Minute
)

// algorithms are all asymmetric, so a public key can never be taken for a shared secret.
var algorithms = []jose.SignatureAlgorithm{
	jose.RS256, jose.RS384, jose.RS512, jose.PS256, jose.PS384, jose.PS512, jose.ES256, jose.ES384, jose.ES512, jose.EdDSA,
}

type verifier struct {
	spec     *settings.JWT
	keys     keySource
	verified *lru.Cache[string, *verifiedToken]
}

// A verifiedToken spares the signature check for as long as the token and its key set last.
type verifiedToken struct {
	Identity
	keys    *keySet
	expires time.Time
}

func (c *compiler) jwt(field string, spec *settings.JWT) source {
	c.checkClaims(field, spec.Claims)
	c.require(field, "issuer", spec.Issuer)
	c.require(field, "audience", spec.Audience)
	verified, _ := lru.New[string, *verifiedToken](maxVerifiedTokens) // fails only for a size below 1
	return (&verifier{spec, c.keySource(field, spec), verified}).identify
}

func (v *verifier) identify(ctx context.Context, credentials Credentials) (Identity, error) {
	header, _, err := credentials.Only("authorization")
	if err != nil {
		return Identity{}, err
	}
	token, isBearer := BearerToken(header)
	if !isBearer {
		return Identity{}, ErrNoCredential
	}
	known, found := v.verified.Get(token)
	if !found || known.keys != v.keys.current() {
		if known, err = v.verify(ctx, token); err != nil {
			return Identity{}, err
		}
		v.verified.Add(strings.Clone(token), known)
	}
	if !time.Now().Before(known.expires) {
		return Identity{}, bad("the token has expired")
	}
	return known.Identity, nil
}

// BearerToken returns the token in an Authorization header, if that is of the Bearer scheme.
func BearerToken(header string) (string, bool) {
	const scheme = "bearer"
	if len(header) < len(scheme) || !strings.EqualFold(header[:len(scheme)], scheme) {
		return "", false
	}
	token := strings.TrimLeft(header[len(scheme):], " \t")
	return token, token == "" || len(token) < len(header)-len(scheme)
}

func (v *verifier) verify(ctx context.Context, token string) (*verifiedToken, error) {
	if len(token) > maxTokenBytes {
		return nil, bad("the token is longer than %d bytes", maxTokenBytes)
	}
	signed, err := jose.ParseSignedCompact(token, algorithms)
	if err != nil {
		return nil, bad("the token is not a JWT signed with an asymmetric algorithm")
	}
	keys, err := v.keys.with(ctx, signed.Signatures[0].Header.KeyID)
	if err != nil {
		return nil, err
	}
	payload, err := keys.verify(signed)
	if err != nil {
		return nil, err
	}
	var standard jwt.Claims
	var claims map[string]any
	decoder := json.NewDecoder(bytes.NewReader(payload))
	decoder.UseNumber()
	if decoder.Decode(&claims) != nil || decodeStandard(claims, &standard) != nil {
		return nil, bad("the token's claims are malformed")
	}
	switch {
	case standard.Issuer != v.spec.Issuer:
		return nil, bad("the token is from another issuer")
	case !standard.Audience.Contains(v.spec.Audience):
		return nil, bad("the token is for another audience")
	case standard.Expiry == nil:
		return nil, bad("the token has no expiry")
	case standard.NotBefore != nil && time.Until(standard.NotBefore.Time()) > clockSkew:
		return nil, bad("the token is not valid yet")
	}
	who, err := fromClaims(&v.spec.Claims, claims)
	return &verifiedToken{who, keys, standard.Expiry.Time()}, err
}

// decodeStandard reads only the claims that we check, by their exact names.
func decodeStandard(claims map[string]any, standard *jwt.Claims) error {
	text, err := json.Marshal(map[string]any{"iss": claims["iss"], "aud": claims["aud"], "exp": claims["exp"], "nbf": claims["nbf"]})
	if err != nil {
		return err
	}
	return json.Unmarshal(text, standard)
}
