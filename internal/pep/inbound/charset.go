package inbound

import (
	"mime"
	"net/url"
	"slices"
	"strings"
	"unicode/utf8"
)

// maxQueryPairs is as many as Express reads. It drops the rest without an error.
const maxQueryPairs = 1000

// asciiSupersets agree with UTF-8 on all text that is ASCII. Many Java clients name one by default.
var asciiSupersets = []string{"us-ascii", "ascii", "iso-8859-1", "latin1", "iso-8859-15", "windows-1252", "cp1252"}

var errContentType = Refuse("the content type is malformed, repeated, or not UTF-8")

// BodyType returns the Content-Type without its parameters, in lower case.
// It refuses a body that reads differently in UTF-8 and in the charset that the header names.
func (r *Request) BodyType() (name string, parameters map[string]string, err error) {
	onlyASCII, err := r.charsetLimit()
	header, _ := r.Header("content-type")
	if err != nil || header == "" {
		return "", nil, err
	}
	name, parameters, err = mime.ParseMediaType(header)
	if err != nil {
		return "", nil, errContentType
	}
	if onlyASCII {
		data, _ := r.Body()
		if text := string(data); !isASCII(text) || name == FormType && !unescapesToASCII(text) {
			return "", nil, Refuse("the body is not pure ASCII, and its content type names another charset than UTF-8")
		}
	}
	return name, parameters, nil
}

// CheckQuery refuses a query of which a backend could read other keys or values than we do.
// Django decodes the query in the charset of the Content-Type, even if there is no body.
func (r *Request) CheckQuery(query string) error {
	if query == "" {
		return nil
	}
	if strings.Count(query, "&") >= maxQueryPairs {
		return Refuse("the query has more than %d parts", maxQueryPairs)
	}
	onlyASCII, err := r.charsetLimit()
	if onlyASCII && !unescapesToASCII(query) {
		return Refuse("the query is not pure ASCII, and the content type names another charset than UTF-8")
	}
	return err
}

// charsetLimit reports whether the request's charset agrees with UTF-8 on ASCII alone. It refuses one that does not even do that.
func (r *Request) charsetLimit() (onlyASCII bool, err error) {
	header, count := r.Header("content-type")
	// Parsers differ on which of two charsets counts, and ours passes over some spellings of charset*= that Django obeys.
	mentions := strings.Count(strings.ToLower(header), "charset")
	if count > 1 || mentions > 1 {
		return false, errContentType
	}
	if mentions == 0 {
		return false, nil
	}
	_, parameters, _ := mime.ParseMediaType(header) // a malformed header gives no charset, and so is refused
	switch charset := strings.ToLower(parameters["charset"]); {
	case charset == "utf-8" || charset == "utf8":
		return false, nil
	case slices.Contains(asciiSupersets, charset):
		return true, nil
	}
	return false, errContentType
}

func isASCII(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return r >= utf8.RuneSelf })
}

func unescapesToASCII(pairs string) bool {
	text, err := url.QueryUnescape(pairs)
	return err == nil && isASCII(text)
}
