package identity

import (
	"context"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"slices"

	"github.com/go-jose/go-jose/v4"

	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/textfile"
	"github.com/rppm/rppm/internal/text/warning"
)

const (
	// maxKeySetBytes holds hundreds of keys with their certificates.
	maxKeySetBytes = 1 << 20
	minRSABits     = 2048
)

type keySource interface {
	// current is nil only until with has first succeeded.
	current() *keySet
	// with tries to return a set that has the key.
	with(ctx context.Context, keyID string) (*keySet, error)
}

func (c *compiler) keySource(field string, spec *settings.JWT) keySource {
	if spec.JWKSURL != "" && spec.JWKSFile != "" {
		c.problems.Addf(field, "%s takes jwks_url or jwks_file, not both", field)
		return nil
	}
	if spec.JWKSFile != "" {
		if spec.CAFile != "" {
			c.problems.Addf(field+".ca_file", "ca_file has no use with jwks_file, since nothing is fetched")
		}
		var keys *keySet
		text, err := textfile.Read(spec.JWKSFile, maxKeySetBytes, c.warnings)
		if err == nil {
			if keys, err = parseKeySet(text); err != nil {
				err = textfile.FileProblem(spec.JWKSFile, err)
			} else if len(keys.keys) == 0 {
				c.warnings.Warn(warning.NoUsableKey, textfile.FileProblem(spec.JWKSFile, errNoUsableKey))
			}
		}
		c.problems.Add(field+".jwks_file", err)
		return keys
	}
	if _, ok := settings.ParseHTTPURL(spec.JWKSURL); !ok && spec.JWKSURL != "" {
		c.problems.Addf(field+".jwks_url", "jwks_url is not an https or http URL")
	} else if spec.JWKSURL == "" && spec.Issuer != "" && !canDiscover(spec.Issuer) {
		c.problems.Addf(field+".issuer", "OpenID discovery needs an issuer that is an https or http URL, with no query; give jwks_url or jwks_file")
	}
	client, rootsDigest := c.clientFor(field, spec)
	address := keyAddress{issuer: spec.Issuer, url: spec.JWKSURL, rootsDigest: rootsDigest}
	if c.remote[address] == nil && c.previous != nil {
		c.remote[address] = c.previous.remote[address]
	}
	if c.remote[address] == nil {
		c.remote[address] = &remoteKeys{keyAddress: address, client: client}
	}
	return c.remote[address]
}

var errNoUsableKey = errors.New("no key here can verify a token: it takes a public signing key, EC, Ed25519, or RSA of 2048 bits or more")

// A keySet is a JWKS. It never changes, and is its own keySource.
type keySet struct {
	digest [sha256.Size]byte // of its text
	keys   []jose.JSONWebKey
}

// signingUses includes the one that a SPIFFE bundle gives its keys for tokens.
var signingUses = []string{"", "sig", "jwt-svid"}

// parseKeySet passes over keys of other kinds and uses, which issuers publish side by side.
func parseKeySet(text []byte) (*keySet, error) {
	var document struct {
		Keys []json.RawMessage `json:"keys"`
	}
	if json.Unmarshal(text, &document) != nil || document.Keys == nil {
		return nil, errors.New(`not a JSON Web Key Set: expected {"keys": [...]}`)
	}
	set := &keySet{digest: sha256.Sum256(text)}
	for _, raw := range document.Keys {
		var key jose.JSONWebKey
		if key.UnmarshalJSON(raw) != nil || !slices.Contains(signingUses, key.Use) {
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

func (s *keySet) verify(signed *jose.JSONWebSignature) error {
	header := signed.Signatures[0].Header
	for _, key := range s.keys {
		if agree(key.KeyID, header.KeyID) && agree(key.Algorithm, header.Algorithm) {
			if _, err := signed.Verify(key); err == nil {
				return nil
			}
		}
	}
	return bad("no key of the issuer's verifies the token")
}

func agree(a, b string) bool { return a == "" || b == "" || a == b }
