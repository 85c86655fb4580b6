package identity

import (
	"context"
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/rppm/rppm/internal/settings"
)

// clockSkew lets in a token from an issuer whose clock is ahead. Expiry gets no grace.
const clockSkew = time.Minute

// A verifier is one jwt source.
type verifier struct {
	issuer        string
	trustDomain   string // how each subject starts, if the issuer is a SPIFFE trust domain
	audiences     []string
	audienceClaim settings.ClaimPath
	keys          keySource
	claims        *claimReader
}

func (c *compiler) verifier(field string, spec *settings.JWT) *verifier {
	reader := c.claimReader(field, spec.Claims)
	c.require(field, "issuer", spec.Issuer)
	if len(spec.Audience) == 0 || slices.Contains(spec.Audience, "") {
		c.require(field, "audience", "")
	}
	return &verifier{
		issuer: spec.Issuer, trustDomain: spec.TrustDomain(), claims: reader, keys: c.keySource(field, spec),
		audiences: spec.Audience, audienceClaim: c.claimPath(field+".audience_claim", spec.AudienceClaim, "aud"),
	}
}

// issued reports whether the claims say that they are this issuer's.
func (v *verifier) issued(claims map[string]any) bool {
	// A JWT-SVID needs no iss. Its subject names the trust domain, whose keys vouch for no other.
	if id, _ := claims["sub"].(string); v.trustDomain != "" && strings.HasPrefix(id, "spiffe://") {
		return strings.HasPrefix(id, v.trustDomain) && (claims["iss"] == nil || claims["iss"] == v.issuer)
	}
	return claims["iss"] == v.issuer
}

func (v *verifier) checkAudience(claims map[string]any) error {
	claim, err := find(claims, v.audienceClaim)
	if err != nil {
		return err
	} else if claim == nil {
		return missing(v.audienceClaim)
	}
	audiences, isList := claim.([]any)
	if !isList {
		audiences = []any{claim}
	}
	ours := false
	for _, audience := range audiences {
		text, isText := audience.(string)
		if !isText {
			return bad("claim %q is not text, or a list of texts", v.audienceClaim)
		}
		ours = ours || slices.Contains(v.audiences, text)
	}
	if !ours {
		return bad("the token is for another audience, by its claim %q", v.audienceClaim)
	}
	return nil
}

// verify takes a token that v has issued, if its claims are to be believed.
func (v *verifier) verify(ctx context.Context, signed *jose.JSONWebSignature, claims map[string]any) (*verifiedToken, error) {
	header := signed.Signatures[0].Header
	keys, err := v.keys.with(ctx, header.KeyID)
	if err != nil {
		return nil, err
	}
	if err := keys.verify(signed); err != nil {
		return nil, err
	}
	if typ, _ := header.ExtraHeaders[jose.HeaderType].(string); hasOtherPurpose(typ) {
		return nil, bad("the token's type is %q, which is no credential", typ)
	}
	if err := v.checkAudience(claims); err != nil {
		return nil, err
	}
	expires, err := checkLifetime(claims)
	if err != nil {
		return nil, err
	}
	who, err := v.claims.read(claims)
	return &verifiedToken{Identity: who, keys: v.keys, keysDigest: keys.digest, expires: expires}, err
}

var errExpired = bad("the token has expired")

func checkLifetime(claims map[string]any) (expires time.Time, err error) {
	if expires, err = timeClaim(claims, "exp"); err != nil {
		return expires, err
	} else if !time.Now().Before(expires) {
		return expires, errExpired
	} else if claims["nbf"] == nil {
		return expires, nil
	}
	starts, err := timeClaim(claims, "nbf")
	if err == nil && time.Until(starts) > clockSkew {
		err = bad("the token is not valid yet")
	}
	return expires, err
}

func timeClaim(claims map[string]any, name string) (time.Time, error) {
	// farthest is some 35,000 years off, and keeps the conversion from overflowing.
	const farthest = 1 << 40
	if claims[name] == nil {
		return time.Time{}, missing(settings.ClaimPath{name})
	}
	number, _ := claims[name].(json.Number)
	seconds, err := number.Float64()
	if err != nil {
		return time.Time{}, bad("claim %q is not a number", name)
	}
	return time.Unix(int64(max(-farthest, min(seconds, farthest))), 0), nil
}
