package settings

// A SubjectSource has exactly one field set.
type SubjectSource struct {
	JWT      *JWT      `yaml:"jwt"`
	EnvoyJWT *EnvoyJWT `yaml:"envoy_jwt"`
	Peer     *Peer     `yaml:"peer"`
	Header   *Header   `yaml:"header"`
}

// Claims says how a token's claims become a subject.
type Claims struct {
	Type          string              `yaml:"type"`
	Claim         string              `yaml:"claim"` // "sub" by default
	Relationships []ClaimRelationship `yaml:"relationships"`
}

// A ClaimRelationship turns each value of a claim into an edge from the subject, for one request.
type ClaimRelationship struct {
	Claim string `yaml:"claim"`
	Label string `yaml:"label"`
	Type  string `yaml:"type"`
}

// JWT takes the subject from a bearer token that the sidecar verifies.
type JWT struct {
	Claims   `yaml:",inline"`
	Issuer   string `yaml:"issuer"`
	Audience string `yaml:"audience"`
	JWKSURL  string `yaml:"jwks_url"`
	JWKSFile string `yaml:"jwks_file"`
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
