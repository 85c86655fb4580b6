package identity

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"golang.org/x/net/http/httpguts"

	"github.com/rppm/rppm/internal/settings"
)

// maxTokenBytes holds a thousand groups.
const maxTokenBytes = 32 << 10

// algorithms are all asymmetric, so a public key can never be taken for a shared secret.
var algorithms = []jose.SignatureAlgorithm{
	jose.RS256, jose.RS384, jose.RS512, jose.PS256, jose.PS384, jose.PS512, jose.ES256, jose.ES384, jose.ES512, jose.EdDSA,
}

// A tokenSource is all the jwt sources that look in one place. It is asked where the first of them stands.
type tokenSource struct {
	place     settings.TokenPlace
	verifiers []*verifier
	verified  *tokenCache
}

func (c *compiler) jwt(field string, spec *settings.JWT) {
	switch {
	case spec.Header != "" && spec.Cookie != "":
		c.problems.Addf(field, "%s takes header or cookie, not both", field)
	case spec.Cookie != "" && !httpguts.ValidHeaderFieldName(spec.Cookie):
		c.problems.Addf(field+".cookie", "%q is not the name of a cookie", spec.Cookie)
	case spec.Header != "":
		c.checkHeaderName(field+".header", spec.Header)
	}
	tokens := c.tokens[spec.Place()]
	if tokens == nil {
		tokens = &tokenSource{place: spec.Place(), verified: c.verified}
		c.tokens[tokens.place], c.list = tokens, append(c.list, tokens.identify)
	}
	tokens.verifiers = append(tokens.verifiers, c.verifier(field, spec))
}

func (s *tokenSource) identify(ctx context.Context, credentials Credentials) (Identity, error) {
	token, present, err := s.take(credentials)
	if err != nil || !present {
		return Identity{}, cmp.Or(err, ErrNoCredential)
	}
	known := s.verified.get(token)
	if known == nil || known.source != s || known.keysDigest != known.keys.current().digest {
		if known, err = s.verify(ctx, token); err != nil {
			return Identity{}, err
		}
		known.source = s
		s.verified.add(token, known)
	}
	if !time.Now().Before(known.expires) {
		return Identity{}, errExpired
	}
	return known.Identity, nil
}

func (s *tokenSource) take(credentials Credentials) (token string, present bool, err error) {
	if s.place.Cookie != "" {
		return credentials.Cookie(s.place.Cookie)
	}
	value, present, err := credentials.Only(s.place.Header)
	if token, isBearer := BearerToken(value); isBearer || s.place.Header == "authorization" {
		return token, isBearer, err
	}
	return value, present, err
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

func (s *tokenSource) verify(ctx context.Context, token string) (*verifiedToken, error) {
	if len(token) > maxTokenBytes {
		return nil, bad("the token is longer than %d bytes", maxTokenBytes)
	}
	signed, err := jose.ParseSignedCompact(token, algorithms)
	if err != nil {
		return nil, whyNoJWT(token, err)
	}
	// Until the signature is checked, the claims serve only to choose whose keys check it.
	var claims map[string]any
	decoder := json.NewDecoder(bytes.NewReader(signed.UnsafePayloadWithoutVerification()))
	decoder.UseNumber()
	if decoder.Decode(&claims) != nil {
		return nil, bad("the token's claims are not a JSON object")
	}
	chosen := s.choose(claims)
	switch {
	case chosen != nil:
		return chosen.verify(ctx, signed, claims)
	case claims["iss"] == nil:
		return nil, bad(`claim "iss" is missing, and claim "sub" is in no configured trust domain`)
	}
	return nil, bad(`the token is from another issuer, by its claim "iss"`)
}

// whyNoJWT names what keeps a token from parsing. The parser's own error can quote the token.
func whyNoJWT(token string, err error) error {
	const signedParts, encryptedParts = 3, 5
	_, otherAlgorithm := errors.AsType[*jose.ErrUnexpectedSignatureAlgorithm](err)
	switch parts := strings.Count(token, ".") + 1; {
	case otherAlgorithm:
		return bad("the token is not a JWT signed with an asymmetric algorithm")
	case parts == encryptedParts:
		return bad("the token is not a JWT that is only signed: it has five parts, as an encrypted one does")
	case parts != signedParts:
		return bad("the token is not a JWT: it does not have three parts with dots between them")
	case strings.Contains(token, "=.") || strings.HasSuffix(token, "="):
		return bad(`the token is not a JWT: its parts keep their "=" padding; behind an AWS load balancer, use x-amzn-oidc-accesstoken`)
	}
	return bad("the token is not a JWT: a part is not base64url, or its header is malformed")
}

// choose returns the one source that judges a token. Among those of one issuer, the audience decides.
func (s *tokenSource) choose(claims map[string]any) (chosen *verifier) {
	for _, v := range s.verifiers {
		if !v.issued(claims) {
			continue
		}
		if v.checkAudience(claims) == nil {
			return v
		}
		chosen = cmp.Or(chosen, v)
	}
	return chosen
}
