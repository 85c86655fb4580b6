package api

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"mime"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/rppm/rppm/internal/pep"
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/store/backup"
	"github.com/rppm/rppm/internal/text/strictjson"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
	"github.com/rppm/rppm/rego"
)

type statusError struct {
	status int
	detail string
}

func (e statusError) Error() string { return e.detail }

var errUnauthorized = statusError{http.StatusUnauthorized, "send Authorization: Bearer TOKEN"}

func badRequest(format string, args ...any) error {
	return statusError{http.StatusBadRequest, fmt.Sprintf(format, args...)}
}

func statusOf(err error) int {
	if known, ok := errors.AsType[statusError](err); ok {
		return known.status
	}
	switch {
	case errors.Is(err, pip.ErrInvalid), errors.Is(err, backup.ErrMalformed), errors.Is(err, rego.ErrUndecodable):
		return http.StatusBadRequest
	case errors.Is(err, pip.ErrHeldByFile):
		return http.StatusConflict
	case errors.Is(err, pip.ErrPrecondition):
		return http.StatusPreconditionFailed
	case errors.Is(err, pdp.ErrBudget), errors.Is(err, pdp.ErrUnknown):
		return http.StatusUnprocessableEntity
	}
	return http.StatusServiceUnavailable
}

// A Problem is the body of every error, as in RFC 9457.
type Problem struct {
	Title  string `json:"title"`
	Status int    `json:"status"`
	Detail string `json:"detail"`
}

func writeError(w http.ResponseWriter, err error) {
	status := statusOf(err)
	if status == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", "Bearer")
	}
	writeJSON(w, status, pep.ProblemType, Problem{http.StatusText(status), status, err.Error()})
}

func writeJSON(w http.ResponseWriter, status int, contentType string, body any) {
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(status)
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(body) // a client that has gone needs no answer
}

func extendDeadlines(w http.ResponseWriter) {
	// Every server of ours supports deadlines.
	control, deadline := http.NewResponseController(w), time.Now().Add(requestTimeout)
	_, _ = control.SetReadDeadline(deadline), control.SetWriteDeadline(deadline.Add(time.Second))
}

// readAuthZEN follows that specification: the content type counts, and unknown fields do not.
func (s *server) readAuthZEN(w http.ResponseWriter, r *http.Request, into any) error {
	if mediaType, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); mediaType != "application/json" {
		return badRequest("Content-Type must be application/json")
	}
	return s.readJSON(w, r, into, false)
}

// readJSON, if strict, refuses unknown fields: a misspelt "remove" must not pass for a revocation.
func (s *server) readJSON(w http.ResponseWriter, r *http.Request, into any, strict bool) error {
	claim := s.enforcer.Bodies.NewClaim()
	defer claim.Release()
	body, err := claim.ReadAll(http.MaxBytesReader(w, r.Body, maxBodyBytes), maxBodyBytes)
	_, tooLong := errors.AsType[*http.MaxBytesError](err)
	switch {
	case tooLong:
		return statusError{http.StatusRequestEntityTooLarge, fmt.Sprintf("the body is longer than %d bytes", maxBodyBytes)}
	case errors.Is(err, os.ErrDeadlineExceeded):
		return statusError{http.StatusRequestTimeout, "the body did not arrive in time"}
	case errors.Is(err, inbound.ErrNoRoom):
		return err
	case err != nil:
		return badRequest("cannot read the body: %v", err)
	}
	// Go's decoder would let the last of two keys win, and make one id of all broken surrogates.
	body = bytes.TrimPrefix(body, []byte("\ufeff"))
	if value, err := strictjson.Whole(body); err != nil {
		return badRequest("%v", err)
	} else if _, isObject := value.(map[string]any); !isObject {
		return badRequest("the body must be a JSON object")
	}
	return decode(body, into, strict)
}

func decode(text []byte, into any, strict bool) error {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	if strict {
		decoder.DisallowUnknownFields()
	}
	err := decoder.Decode(into)
	if mistyped, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return badRequest("field %q cannot be a JSON %s", strings.TrimPrefix(mistyped.Field, "question."), mistyped.Value)
	} else if err != nil {
		return badRequest("the body is not valid: %s", strings.TrimPrefix(err.Error(), "json: "))
	}
	return nil
}

// A page token holds the last result, so it stays right while the data changes,
// and what was asked, so that it cannot skip the results of another question.
type pageToken[T any] struct {
	After T      `json:"after"`
	Asked uint32 `json:"asked"`
}

func encodeToken[T any](after T, asked string) string {
	text, _ := json.Marshal(pageToken[T]{after, crc32.ChecksumIEEE([]byte(asked))}) // never fails for these types
	return base64.RawURLEncoding.EncodeToString(text)
}

func decodeToken[T any](text, asked string) (after T, err error) {
	if text == "" {
		return after, nil
	}
	var token pageToken[T]
	decoded, err := base64.RawURLEncoding.DecodeString(text)
	if err != nil || json.Unmarshal(decoded, &token) != nil || token.Asked != crc32.ChecksumIEEE([]byte(asked)) {
		return after, badRequest("the page token is not one that this same request was given")
	}
	return token.After, nil
}

// pageSize applies the default and the limit.
func pageSize(asked int) (int, error) {
	if asked < 0 {
		return 0, badRequest("limit must not be negative")
	}
	return min(cmp.Or(asked, defaultPage), maxPage), nil
}

// cutPage takes one result more than size, which shows whether there is a next page.
func cutPage[T, K any](results []T, size int, asked string, key func(T) K) (page []T, token string) {
	if len(results) <= size {
		return append([]T{}, results...), ""
	}
	return results[:size], encodeToken(key(results[size-1]), asked)
}
