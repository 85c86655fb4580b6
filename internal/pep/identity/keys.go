package identity

import (
	"context"
	"crypto/rsa"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/go-jose/go-jose/v4"

	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/textfile"
)

const (
	// maxKeySetBytes holds hundreds of keys with their certificates.
	maxKeySetBytes = 1 << 20
	minRSABits     = 2048
)

type keySource interface {
	// current returns the same pointer for as long as the keys are the same.
	current() *keySet
	// with tries to return a set that has the key.
	with(ctx context.Context, keyID string) (*keySet, error)
}

func (c *compiler) keySource(field string, spec *settings.JWT) keySource {
	if (spec.JWKSURL == "") == (spec.JWKSFile == "") {
		c.problems.Addf(field, "%s needs exactly one of jwks_url and jwks_file", field)
		return nil
	}
	if spec.JWKSFile != "" {
		var keys *keySet
		text, err := textfile.Read(spec.JWKSFile, maxKeySetBytes, c.warnings)
		if err == nil {
			if keys, err = parseKeySet(text); err != nil {
				err = textfile.FileProblem(spec.JWKSFile, err)
			} else if len(keys.keys) == 0 {
				*c.warnings = append(*c.warnings, textfile.FileProblem(spec.JWKSFile, errNoUsableKey))
			}
		}
		c.problems.Add(field+".jwks_file", err)
		return keys
	}
	if _, ok := settings.ParseHTTPURL(spec.JWKSURL); !ok {
		c.problems.Addf(field+".jwks_url", "jwks_url is not an https or http URL")
	}
	keys := &remoteKeys{url: spec.JWKSURL}
	if c.previous != nil && c.previous.remote[spec.JWKSURL] != nil {
		keys = c.previous.remote[spec.JWKSURL]
	}
	c.remote[spec.JWKSURL] = keys
	return keys
}

var errNoUsableKey = errors.New("no key here can verify a token: it takes a public signing key, EC, Ed25519, or RSA of 2048 bits or more")

// A keySet is a JWKS. It never changes, and is its own keySource.
type keySet struct {
	text string
	keys []jose.JSONWebKey
}

// parseKeySet passes over keys of other kinds and uses, which issuers publish side by side.
func parseKeySet(text []byte) (*keySet, error) {
	var document struct {
		Keys []json.RawMessage `json:"keys"`
	}
	if json.Unmarshal(text, &document) != nil || document.Keys == nil {
		return nil, errors.New(`not a JSON Web Key Set: expected {"keys": [...]}`)
	}
	set := &keySet{text: string(text)}
	for _, raw := range document.Keys {
		var key jose.JSONWebKey
		if key.UnmarshalJSON(raw) != nil || key.Use != "" && key.Use != "sig" {
			continue
		}
		key = key.Public()
		if public, isRSA := key.Key.(*rsa.PublicKey); key.Valid() && (!isRSA || public.N.BitLen() >= minRSABits) {
			set.keys = append(set.keys, key)
		}
	}
	return set, nil
}

func (s *keySet) current() *keySet                              { return s }
func (s *keySet) with(context.Context, string) (*keySet, error) { return s, nil }

func (s *keySet) has(keyID string) bool {
	return s != nil && (keyID == "" || slices.ContainsFunc(s.keys, func(key jose.JSONWebKey) bool { return key.KeyID == keyID }))
}

func (s *keySet) verify(signed *jose.JSONWebSignature) ([]byte, error) {
	header := signed.Signatures[0].Header
	for _, key := range s.keys {
		if agree(key.KeyID, header.KeyID) && agree(key.Algorithm, header.Algorithm) {
			if payload, err := signed.Verify(key); err == nil {
				return payload, nil
			}
		}
	}
	return nil, fmt.Errorf("%w: no key of the issuer's verifies the token", ErrBadCredential)
}

func agree(a, b string) bool { return a == "" || b == "" || a == b }
