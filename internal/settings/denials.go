package settings

// Denials says how refusals look to clients.
type Denials struct {
	// Where to send a browser's GET that lacks a credential. Its query may contain `{host}` and `{target}`.
	LoginURL string `yaml:"login_url"`
	// Headers to add to every refusal.
	Headers map[string]string `yaml:"headers"`
}
