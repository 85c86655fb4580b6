package inbound

import (
	"net/url"
	"path"
	"strings"
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
)

// A target that we accept must mean the same to net/url, and must be one that no cleaning changes.
func FuzzTarget(f *testing.F) {
	for _, seed := range []string{"/", "/a/b/?x=%", "/%252F", "/a%2Fb", "//a", "/a/%2e%2e/b", "/a/..%3b/b", "/%", "/a;b", "/a\\b", "/%c0%ae", "*", "/Zo%C3%AB"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		parsed, err := ParseTarget(text)
		if err != nil {
			Is(t, err, ErrRefused)
			return
		}
		raw, _, _ := strings.Cut(text, "?")
		decoded := "/" + strings.Join(parsed.Segments, "/")
		Equal(t, Must(url.ParseRequestURI(raw))(t).Path, decoded)
		Lacks(t, decoded+"/", "/../", "/./", "\\", "\x00", "\n")
		if !parsed.EncodedSlash && decoded != "/" {
			Equal(t, path.Clean(decoded), strings.TrimSuffix(decoded, "/"))
		}
	})
}
