package lint

import (
	"fmt"
	"net/url"
	"slices"

	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/warning"
)

func (l *linter) riskySubjects(model *schema.Model) {
	l.avoidableDenials()
	for i, source := range l.file.Subject {
		field := fmt.Sprintf("subject[%d]", i)
		if source.JWT != nil {
			l.exposedKeys(field+".jwt", source.JWT)
			l.rivalIssuers(field, source.JWT, l.file.Subject[:i])
		}
		if source.Anonymous != nil {
			l.openGrants(model, source.Anonymous.Subject)
		}
	}
}

func (l *linter) exposedKeys(field string, source *settings.JWT) {
	key, address := "jwks_url", source.JWKSURL
	if address == "" && source.JWKSFile == "" {
		key, address = "issuer", source.Issuer
	}
	if u, err := url.Parse(address); err == nil && u.Scheme == "http" && !settings.IsLoopback(u.Hostname()) {
		l.warnings.Warnf(warning.PlainHTTPKeys, field+"."+key,
			"the keys come over plain HTTP, so anyone on the way can sign in as anyone; use https")
	}
}

func (l *linter) rivalIssuers(field string, source *settings.JWT, earlier []settings.SubjectSource) {
	open, shared := slices.Clone(source.Audience), false
	for i, other := range earlier {
		switch other := other.JWT; {
		case other == nil:
		case other.Issuer != source.Issuer:
			if !shared && other.Type == source.Type && (!idsHoldIssuer(other) || !idsHoldIssuer(source)) {
				shared = true
				l.warnings.Warnf(warning.SharedIdentities, field+".jwt.type",
					"this issuer and that of subject[%d] share identities: either can sign in as any %s; "+
						"give each a type of its own unless that is meant", i, source.Type)
			}
		case other.Place() == source.Place() && slices.Equal(other.AudienceClaim.Or("aud"), source.AudienceClaim.Or("aud")):
			open = slices.DeleteFunc(open, func(audience string) bool { return slices.Contains(other.Audience, audience) })
			if len(open) == 0 {
				l.warnings.Warnf(warning.ShadowedSource, field,
					"this source is never asked: subject[%d] takes the tokens of this issuer and audience, "+
						"and a bad one never falls through", i)
				return
			}
		}
	}
}

// idsHoldIssuer reports whether a source's subjects are SPIFFE ids, which start with its trust domain.
func idsHoldIssuer(source *settings.JWT) bool {
	return source.TrustDomain() != "" && source.Claim.Or("sub").String() == "sub"
}

// subjectType returns that of the subjects which a source gives.
func subjectType(s settings.SubjectSource) string {
	switch {
	case s.JWT != nil:
		return s.JWT.Type
	case s.EnvoyJWT != nil:
		return s.EnvoyJWT.Type
	case s.Peer != nil:
		return s.Peer.Type
	case s.Header != nil:
		return s.Header.Type
	case s.Anonymous != nil:
		return schema.TypeOf(s.Anonymous.Subject)
	}
	return ""
}
