package settings

// A Route maps requests to an object and an action.
type Route struct {
	Match        string            `yaml:"match"`
	Where        map[string]string `yaml:"where"`
	Object       string            `yaml:"object"`
	Action       string            `yaml:"action"`
	Public       bool              `yaml:"public"`
	EncodedSlash bool              `yaml:"encoded_slash"`
}
