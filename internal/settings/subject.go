package settings

import (
	"cmp"
	"strings"
)

// A SubjectSource has exactly one field set.
type SubjectSource struct {
	JWT       *JWT       `yaml:"jwt"`
	EnvoyJWT  *EnvoyJWT  `yaml:"envoy_jwt"`
	Peer      *Peer      `yaml:"peer"`
	Header    *Header    `yaml:"header"`
	Anonymous *Anonymous `yaml:"anonymous"`
}

// Claims says how a token's claims become a subject.
type Claims struct {
	Type  string    `yaml:"type"`
	Claim ClaimPath `yaml:"claim"` // "sub" by default
	// Require gives, by a claim's name, a value that it must be or hold.
	Require       map[string]string   `yaml:"require"`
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
	Claim ClaimPath `yaml:"claim"`
	Label string    `yaml:"label"`
	Type  string    `yaml:"type"`
	// Split separates the values within a string. It is nil if the claim's name decides.
	Split    *string `yaml:"split"`
	Required bool    `yaml:"required"`
}

// JWT takes the subject from a token that the sidecar verifies.
type JWT struct {
	Claims        `yaml:",inline"`
	Issuer        string    `yaml:"issuer"`
	Audience      []string  `yaml:"audience"`
	AudienceClaim ClaimPath `yaml:"audience_claim"` // "aud" by default
	// With neither of these, the keys come by OpenID discovery.
	JWKSURL  string `yaml:"jwks_url"`
	JWKSFile string `yaml:"jwks_file"`
	// CAFile has the roots that the server of the keys must chain to, in place of the system's.
	CAFile string `yaml:"ca_file"`
	// With neither of these, the token is a bearer token.
	Header string `yaml:"header"`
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
	Claims     `yaml:",inline"`
	PayloadKey string `yaml:"payload_key"`
}

// Peer takes the subject from the client's certificate.
type Peer struct {
	Type string `yaml:"type"`
}

// Header takes the subject from a header that something in front has set.
type Header struct {
	Type string `yaml:"type"`
	Name string `yaml:"name"`
}

// Anonymous names the subject of every request that has no credential.
type Anonymous struct {
	Subject string `yaml:"subject"`
}
