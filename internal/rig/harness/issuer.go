package harness

import (
	"crypto/rand"
	"crypto/rsa"
	"encoding/json"
	"maps"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
)

// What an Issuer's tokens say, unless they are told otherwise.
const (
	IssuerName = "https://login.example.com"
	Audience   = "files"
)

// An Issuer signs RS256 tokens with a key made just now. Its methods panic, as nothing outside can make them fail.
type Issuer struct {
	Key jose.JSONWebKey
}

// NewIssuer makes a key.
func NewIssuer(keyID string) *Issuer {
	return &Issuer{jose.JSONWebKey{Key: must(rsa.GenerateKey(rand.Reader, 2048)), KeyID: keyID, Algorithm: string(jose.RS256), Use: "sig"}}
}

// JWKS returns the issuers' public keys.
func JWKS(issuers ...*Issuer) string {
	set := jose.JSONWebKeySet{Keys: []jose.JSONWebKey{}}
	for _, issuer := range issuers {
		set.Keys = append(set.Keys, issuer.Key.Public())
	}
	return string(must(json.Marshal(set)))
}

// Token is good for a day. The claims in more replace its own; a nil one is left out.
func (i *Issuer) Token(subject string, more map[string]any) string {
	claims := map[string]any{"iss": IssuerName, "aud": Audience, "sub": subject, "exp": time.Now().Add(24 * time.Hour).Unix()}
	maps.Copy(claims, more)
	maps.DeleteFunc(claims, func(_ string, value any) bool { return value == nil })
	signer := must(jose.NewSigner(jose.SigningKey{Algorithm: jose.SignatureAlgorithm(i.Key.Algorithm), Key: i.Key}, nil))
	return must(jwt.Signed(signer).Claims(claims).Serialize())
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
