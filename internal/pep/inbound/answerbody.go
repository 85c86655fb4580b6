package inbound

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"mime"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/text/strictjson"
)

// MaxAnswerBytes is as much of one answer as is kept in memory, before and after unpacking: some 50,000 ordinary items.
const MaxAnswerBytes = 16 << 20

// A Document is the JSON of an answer. The zero Document stands for a body that was not read.
type Document struct {
	strictjson.Valid
	// singleByte says that the answer is labelled with a charset such as ISO-8859-1, in which JSON has the same structure.
	singleByte bool
}

// Text returns a string's text, or a number as it is written. It is empty for any other value.
// It is also empty for text that a client could read in two ways: some go by the charset, and some take all JSON for UTF-8.
func (d Document) Text(value strictjson.Span) string {
	if d.singleByte && !isASCII(string(d.Valid[value.Start:value.End])) {
		return ""
	}
	return d.Valid.Text(value)
}

// MayBeJSON reports whether the headers allow a body that JSON can read. A stream's do not, so nobody waits for its end.
func (a *Answer) MayBeJSON() bool {
	_, err := a.bodyFormat()
	return err == nil
}

// JSON reads the body.
func (a *Answer) JSON() (Document, error) {
	format, err := a.bodyFormat()
	if err != nil {
		return Document{}, err
	}
	if err := a.CheckBody(); err != nil {
		return Document{}, err
	}
	data := a.Body
	if format.gzipped {
		data, err = a.gunzip()
		if err != nil {
			return Document{}, fmt.Errorf("unpacking the answer: %w", err)
		}
	}
	valid, ok := strictjson.Check(bytes.TrimPrefix(data, []byte("\ufeff")))
	if !ok {
		return Document{}, errors.New("the answer's body is not JSON, or the proxy cut it short")
	}
	return Document{Valid: valid, singleByte: format.singleByte}, nil
}

// CheckBody fails for a body that did not all arrive, or is too long to read.
func (a *Answer) CheckBody() error {
	if a.BodyErr != nil {
		return fmt.Errorf("reading the answer: %w", a.BodyErr)
	}
	if len(a.Body) > MaxAnswerBytes {
		return fmt.Errorf("the answer's body is longer than %d bytes", MaxAnswerBytes)
	}
	return nil
}

// gunzip is for a backend that compresses though it was asked not to.
func (a *Answer) gunzip() ([]byte, error) {
	unpacked, err := gzip.NewReader(bytes.NewReader(a.Body))
	if err != nil {
		return nil, err
	}
	return a.Claim.ReadAll(unpacked, MaxAnswerBytes)
}

// A bodyFormat is what an answer's headers say of its JSON.
type bodyFormat struct{ gzipped, singleByte bool }

func (a *Answer) bodyFormat() (bodyFormat, error) {
	var format bodyFormat
	coding, count := a.Header("content-encoding")
	format.gzipped = strings.EqualFold(coding, "gzip")
	if count > 1 || coding != "" && !format.gzipped && !strings.EqualFold(coding, "identity") {
		return format, fmt.Errorf("the answer has the content encoding %.40q", coding)
	}

	contentType, count := a.Header("content-type")
	if contentType == "" && count < 2 {
		return format, nil
	}
	mediaType, parameters, err := mime.ParseMediaType(contentType)
	if err != nil || count > 1 || !labelsJSON(mediaType) {
		return format, fmt.Errorf("the answer's content type, %.80q, is repeated or is not one of JSON", contentType)
	}
	switch charset := strings.ToLower(parameters["charset"]); {
	case charset == "" || charset == "utf-8" || charset == "utf8":
	case slices.Contains(asciiSupersets, charset):
		format.singleByte = true
	default:
		return format, fmt.Errorf("the answer has the charset %.40q", charset)
	}
	return format, nil
}

// labelsJSON includes the types that servers give to text when a handler names none, and leaves out Spring's stream.
func labelsJSON(mediaType string) bool {
	return IsJSON(mediaType) && mediaType != "application/stream+json" || mediaType == "text/plain" || mediaType == "text/html"
}
