package settings

import (
	"cmp"
	"strings"
)

// A SubjectSource has exactly one field set.
type SubjectSource struct {
	// A token that the sidecar verifies. If there are several, its `iss` picks one. See docs/subjects.md#tokens.
	JWT *JWT `yaml:"jwt"`
	// Claims that Envoy's `jwt_authn` filter verified.
	EnvoyJWT *EnvoyJWT `yaml:"envoy_jwt"`
	// The name in the client's certificate.
	Peer *Peer `yaml:"peer"`
	// A header. Use it only behind something that sets it.
	Header *Header `yaml:"header"`
	// The subject of a request with no credential. It must be the last source.
	Anonymous *Anonymous `yaml:"anonymous"`
}

// Claims says how a token's claims become a subject.
type Claims struct {
	// The subject's type.
	Type string `yaml:"type" setting:"required"`
	// The claim that has the subject's id. Default: `sub`. See docs/subjects.md#naming-a-claim.
	Claim ClaimPath `yaml:"claim"`
	// Claims, each with the value that it must be or contain.
	Require map[string]string `yaml:"require"`
	// Claims that give relationships, for one request. See docs/subjects.md#relationships-from-claims.
	Relationships []ClaimRelationship `yaml:"relationships"`
}

// A ClaimPath is one name, whose dots may lead into nested objects, or else the exact key at each level.
type ClaimPath []string

func (p ClaimPath) String() string { return strings.Join(p, ".") }

// Or returns the claim with that name in place of a path that is not set.
func (p ClaimPath) Or(name string) ClaimPath {
	if p.String() == "" {
		return ClaimPath{name}
	}
	return p
}

// A ClaimRelationship turns each value of a claim into an edge from the subject, for one request.
type ClaimRelationship struct {
	// A claim that has ids: its dotted name, or a list of keys.
	Claim ClaimPath `yaml:"claim" setting:"required"`
	// The label from the subject to each.
	Label string `yaml:"label" setting:"required"`
	// The type of each.
	Type string `yaml:"type" setting:"required"`
	// The text between the ids in a string. Default: a space for `scope` and `scp`, and otherwise none.
	Split *string `yaml:"split"`
	// Refuse a token that lacks the claim.
	Required bool `yaml:"required"`
}

// JWT takes the subject from a token that the sidecar verifies.
type JWT struct {
	Claims `yaml:",inline"`
	// What `iss` must be, to the letter, or a SPIFFE trust domain as `spiffe://NAME`.
	Issuer string `yaml:"issuer" setting:"required"`
	// Audiences, of which the token must have one.
	Audience []string `yaml:"audience" setting:"required"`
	// The claim that has the audience. Default: `aud`.
	AudienceClaim ClaimPath `yaml:"audience_claim"`
	// Where the issuer publishes its keys. Default: what OpenID discovery finds. See docs/subjects.md#keys.
	JWKSURL string `yaml:"jwks_url"`
	// A file of keys, instead of `jwks_url`.
	JWKSFile string `yaml:"jwks_file" setting:"path"`
	// Fetch the keys only from a server that these roots sign. Default: the system's roots.
	CAFile string `yaml:"ca_file" setting:"path"`
	// The header that carries the token. Default: `Authorization`, after `Bearer`. See docs/subjects.md#headers-and-cookies.
	Header string `yaml:"header"`
	// The cookie that carries the token, instead of a header.
	Cookie string `yaml:"cookie"`
}

// A TokenPlace is where in a request a token stands. One field is set.
type TokenPlace struct {
	Header string // in lower case
	Cookie string
}

// Place returns where this source looks.
func (j *JWT) Place() TokenPlace {
	if j.Cookie != "" {
		return TokenPlace{Cookie: j.Cookie}
	}
	return TokenPlace{Header: cmp.Or(strings.ToLower(j.Header), "authorization")}
}

// TrustDomain returns how the ids of a SPIFFE trust domain start, if the issuer is one, or else "".
func (j *JWT) TrustDomain() string {
	name, isSPIFFE := strings.CutPrefix(strings.TrimSuffix(j.Issuer, "/"), "spiffe://")
	if !isSPIFFE || name == "" || strings.Contains(name, "/") {
		return ""
	}
	return "spiffe://" + name + "/"
}

// EnvoyJWT takes the subject from claims that Envoy's jwt_authn filter verified.
type EnvoyJWT struct {
	Claims `yaml:",inline"`
	// The filter's `payload_in_metadata`.
	PayloadKey string `yaml:"payload_key" setting:"required"`
}

// Peer takes the subject from the client's certificate.
type Peer struct {
	// The subject's type.
	Type string `yaml:"type" setting:"required"`
}

// Header takes the subject from a header that something in front has set.
type Header struct {
	// The subject's type.
	Type string `yaml:"type" setting:"required"`
	// The header that carries the subject's id.
	Name string `yaml:"name" setting:"required"`
}

// Anonymous names the subject of every request that has no credential.
type Anonymous struct {
	// An entity, such as `user:guest`.
	Subject string `yaml:"subject" setting:"required"`
}
