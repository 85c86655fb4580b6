package settings

import "github.com/rppm/rppm/internal/text/yamlfile"

// Denials says how refusals look to clients.
type Denials struct {
	// Where to send a browser's GET that lacks a credential. Its query may contain `{host}` and `{target}`.
	LoginURL string `yaml:"login_url"`
	// Headers to add to every refusal.
	Headers map[string]string `yaml:"headers"`
	// For each status, the JSON body of a refusal. Its texts may contain `{decision_id}` and `{detail}`.
	// See docs/answers.md#the-body-of-a-refusal.
	Bodies map[string]yamlfile.JSON `yaml:"bodies"`
}
