package settings

// ResourceMetadata tells OAuth clients where to get a token, as RFC 9728 has it.
type ResourceMetadata struct {
	// The URL by which clients know the service. Tokens should have it as their audience.
	Resource string `yaml:"resource" setting:"required"`
	// The scopes that a client is to ask the issuer for. The sidecar does not check that a token has them.
	Scopes []string `yaml:"scopes"`
}

// Issuers returns those of the jwt sources from which an OAuth client could get a token, each once.
func (f *File) Issuers() []string {
	var issuers []string
	seen := map[string]bool{}
	for _, source := range f.Subject {
		if source.JWT == nil || seen[source.JWT.Issuer] {
			continue
		}
		seen[source.JWT.Issuer] = true
		if _, isURL := ParseHTTPURL(source.JWT.Issuer); isURL {
			issuers = append(issuers, source.JWT.Issuer)
		}
	}
	return issuers
}
