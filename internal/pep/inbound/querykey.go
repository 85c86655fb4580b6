package inbound

import (
	"net/url"
	"strings"
)

// WithQueryKey returns a target in which a key has just these values. The other pairs stay as they are written.
// The key comes first: Express and PHP read only 1,000 pairs, and a client must not be able to push it past those.
func WithQueryKey(target, key string, values []string) string {
	path, query, _ := strings.Cut(target, "?")
	pairs := make([]string, len(values))
	for i, value := range values {
		// Not every backend reads a plus as a space.
		pairs[i] = strings.ReplaceAll(url.QueryEscape(key)+"="+url.QueryEscape(value), "+", "%20")
	}
	for pair := range strings.SplitSeq(query, "&") {
		rawName, _, _ := strings.Cut(pair, "=")
		if name, _ := url.QueryUnescape(rawName); name != key && pair != "" {
			pairs = append(pairs, pair)
		}
	}
	return path + "?" + strings.Join(pairs, "&")
}
