package inbound

import (
	"net/url"
	"strings"
)

// CutQueryKey returns the decoded values of a key that may repeat, and the query's other pairs as they are written.
func CutQueryKey(query, key string) (values, others []string, err error) {
	values, err = Pairs{Kind: "query", Text: query}.All(key, maxQueryPairs)
	for pair := range strings.SplitSeq(query, "&") {
		rawName, _, _ := strings.Cut(pair, "=")
		if name, _ := url.QueryUnescape(rawName); name != key && pair != "" { // All has checked every name
			others = append(others, pair)
		}
	}
	return values, others, err
}

// QueryPair spells a key and its value. It writes a space as %20, since not every backend reads a plus as one.
func QueryPair(key, value string) string {
	return strings.ReplaceAll(url.QueryEscape(key)+"="+url.QueryEscape(value), "+", "%20")
}
