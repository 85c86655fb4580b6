package inbound

import (
	"net/url"
	"strings"
)

// CutQueryKey returns the decoded values of a key that may repeat, and the query's other pairs as they are written.
func CutQueryKey(query, key string) (values, others []string, err error) {
	_, _, alike, err := findKey("query", query, key)
	if err != nil {
		return nil, nil, err
	}
	for pair := range strings.SplitSeq(query, "&") {
		rawName, rawValue, _ := strings.Cut(pair, "=")
		if name, _ := url.QueryUnescape(rawName); name != key { // findKey has checked every name
			if pair != "" {
				others = append(others, pair)
			}
			continue
		}
		value, err := url.QueryUnescape(rawValue)
		if err != nil {
			return nil, nil, Refuse("query key %s holds a bad escape", key)
		}
		values = append(values, value)
	}
	if alike > len(values) {
		return nil, nil, Refuse("query key %s is there in another spelling", key)
	}
	return values, others, nil
}

// QueryPair spells a key and its value. It writes a space as %20, since not every backend reads a plus as one.
func QueryPair(key, value string) string {
	return strings.ReplaceAll(url.QueryEscape(key)+"="+url.QueryEscape(value), "+", "%20")
}
