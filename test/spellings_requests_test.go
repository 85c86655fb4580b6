package test

import (
	"encoding/base64"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"
)

const jsonType, formType = "application/json", "application/x-www-form-urlencoded"

// A wireRequest is a request as it is sent.
type wireRequest struct {
	method, path, query, body string
	header                    http.Header
}

func (r wireRequest) String() string {
	return fmt.Sprintf("%s %s?%s %v %q", r.method, r.path, r.query, r.header, r.body)
}

// A plainRequest is one that its route accepts, before it is spelt. The query is pairs, and so is the body: a form's, or a
// JSON object's members.
type plainRequest struct {
	path, contentType string
	query, body       []string
}

var plainRequests = []plainRequest{
	{"/body", jsonType, nil, []string{`"run_id":7`}},
	{"/query", "", []string{"run_id=7"}, nil},
	{"/query", formType, []string{"run_uuid=7"}, []string{"note=a"}},
	{"/path/7", jsonType, nil, []string{`"run_id":"7"`}},
	{"/path/7", formType, nil, []string{"note=a"}},
	{"/form", formType, nil, []string{"run_id=7"}},
	{"/optional", jsonType, []string{"run_id=7"}, nil},
	{"/optional", jsonType, []string{"run_id=7"}, []string{`"metrics":[{"note":1},{"model_id":6}]`}},
	{"/optional", formType, []string{"run_id=7"}, nil},
	{"/each-body", jsonType, nil, []string{`"ids":[6,"7"]`}},
	{"/each-query", "", []string{"ids=6", "ids=7"}, nil},
	{"/each-form", formType, nil, []string{"ids=6", "ids=7"}},
	{"/rpc", jsonType, nil, []string{`"task":"get"`, `"params":{"run_id":7}`}},
	{"/action", formType, []string{"task=get", "run_id=7"}, nil},
}

// idPaths are where the services look for an object, on every route and in every part of a request.
var idPaths = [][]string{{"run_id"}, {"run_uuid"}, {"model_id"}, {"ids"}, {"metrics", "model_id"}, {"params", "run_id"}}

// A speller plants a second id, operation or method in a plain request.
type speller struct{ *rand.Rand }

func (s speller) oneOf(choices ...string) string { return choices[s.IntN(len(choices))] }

// sometimes returns usual three times in four.
func (s speller) sometimes(usual string, others ...string) string {
	if s.IntN(4) > 0 {
		return usual
	}
	return s.oneOf(others...)
}

func (s speller) name(name string) string {
	camel := strings.NewReplacer("_i", "I", "_u", "U").Replace(name)
	folded := strings.NewReplacer("s", "ſ", "k", "\u212a").Replace(name)
	return s.sometimes(name, camel, camel, folded, strings.ToUpper(name), strings.ToUpper(name[:1])+name[1:],
		strings.ReplaceAll(name, "_", s.oneOf("-", ".", " ", "")), " "+name, name+"\x00")
}

func (s speller) plant() (path []string, value string) {
	switch s.IntN(10) {
	case 0:
		return []string{"task"}, "remove"
	case 1:
		return []string{"_method"}, "DELETE"
	}
	return idPaths[s.IntN(len(idPaths))], s.sometimes("8", s.number())
}

// number is an id that a service may read as another. A double cannot hold the long one.
func (s speller) number() string {
	return s.oneOf("7", "7", "08", "8.0", "8e0", "70e-1", "7,8", "+8", "9007199254740993")
}

// respell writes the ids that the route does check in other ways.
func (s speller) respell(parts []string) (spelt []string) {
	for _, part := range parts {
		spelt = append(spelt, strings.ReplaceAll(part, "7", s.sometimes("7", s.number())))
	}
	return spelt
}

// pair spells a value for a query or a form.
func (s speller) pair(path []string, value string) string {
	key := s.name(path[0])
	for _, name := range path[1:] {
		key += fmt.Sprintf(s.oneOf("[%s]", "[%s]", "[][%s]", "[0][%s]", ".%s"), s.name(name))
	}
	key = fmt.Sprintf(s.sometimes("%s", "%s[]", "%s[0]", "%s[a]", "[%s]", "]%s", "%s]", "%s[", "note[%s]", "note][%s", "_json[%s]"), key)
	escaped := url.QueryEscape(key)
	rawBrackets := strings.NewReplacer("%5B", "[", "%5D", "]").Replace(escaped)
	key = s.sometimes(escaped, rawBrackets, fmt.Sprintf("%%%02X%s", key[0], url.QueryEscape(key[1:])))
	return s.sometimes("", "note=a;", "note=a;+", "note=%;", "note=a%26", "?") + key + "=" + url.QueryEscape(value)
}

// member spells a value for a JSON object.
func (s speller) member(path []string, value string) string {
	name := s.name(path[0])
	if len(path) > 1 && s.IntN(8) == 0 {
		name, path = name+"."+path[1], path[1:]
	}
	escaped := ""
	for _, letter := range name {
		escaped += fmt.Sprintf(`\u%04x`, letter)
	}
	key := `"` + s.sometimes(name, escaped) + `":`
	if len(path) > 1 {
		shape := s.sometimes("{%s}", "[{%s}]", `{"0":{%s}}`)
		if path[0] == "metrics" {
			shape = s.sometimes("[{%s}]", "{%s}", "[[{%s}]]", `[{"note":1},{"model_id":null,%s}]`)
		}
		return key + fmt.Sprintf(shape, s.member(path[1:], value))
	}
	literal := strconv.Quote(value)
	if _, err := strconv.ParseFloat(value, 64); err == nil {
		literal = s.oneOf(literal, value)
	}
	if path[0] == "ids" {
		literal = s.sometimes("["+literal+"]", literal, "[7,null,"+literal+"]")
	}
	return key + fmt.Sprintf(s.sometimes("%s", "%s", "[%s]", `{"a":%s}`), literal)
}

// hidden spells a value inside the text of a listed key, and returns a Content-Type under which a parser finds it there.
func (s speller) hidden(path []string, value string) (member, label string) {
	if s.IntN(2) == 0 {
		return `"note":"&` + s.pair(path, value) + `&"`, s.oneOf("", formType, formType+"+json", formType+", "+jsonType)
	}
	var wide []byte
	for _, unit := range utf16.Encode([]rune(`",` + s.member(path, value) + `,"a":"`)) {
		wide = append(wide, byte(unit>>8), byte(unit))
	}
	charset := s.oneOf("UTF-7", `"utf-7"`, "utf-8; charset=utf-7")
	return `"note":"+` + base64.RawStdEncoding.EncodeToString(wide) + `-"`, jsonType + "; charset=" + charset
}

func (s speller) insert(list []string, item string) []string {
	return slices.Insert(list, s.IntN(len(list)+1), item)
}

func (s speller) request() wireRequest {
	plain := plainRequests[s.IntN(len(plainRequests))]
	plain.query, plain.body = s.respell(plain.query), s.respell(plain.body)
	label := plain.contentType
	for range s.IntN(3) {
		path, value := s.plant()
		if plain.contentType == "" {
			label = s.oneOf(jsonType, formType)
			plain.contentType = label
		}
		switch {
		case s.IntN(3) == 0:
			plain.query = s.insert(plain.query, s.pair(path, value))
		case plain.contentType == formType:
			plain.body = s.insert(plain.body, s.pair(path, value))
		case s.IntN(4) == 0:
			var member string
			member, label = s.hidden(path, value)
			plain.body = s.insert(plain.body, member)
		default:
			plain.body = s.insert(plain.body, s.member(path, value))
		}
	}
	r := wireRequest{method: s.sometimes("POST", "GET", "GET", "PUT", "DELETE"), path: plain.path, header: http.Header{}}
	r.query = strings.Join(plain.query, s.sometimes("&", "&", "&&", ";"))
	if plain.contentType != "" {
		s.writeBody(&r, plain, label)
	}
	if s.IntN(40) == 0 {
		r.header.Set("X-Http-Method-Override", "DELETE")
	}
	return r
}

func (s speller) writeBody(r *wireRequest, plain plainRequest, label string) {
	r.body = strings.Join(plain.body, s.sometimes("&", "&", "&", ";"))
	if plain.contentType == jsonType {
		object := "{" + strings.Join(plain.body, ",") + "}"
		second := "{" + s.member(s.plant()) + "}"
		r.body = s.sometimes(object, object, " \n"+object, "\ufeff"+object, "["+object+"]", `{"_json":`+object+"}",
			second+object, strconv.Quote(object))
	}
	switch s.IntN(16) {
	case 0, 1:
		label += "; charset=" + s.oneOf("utf-8", "iso-8859-1", "cp037", "unicode_escape")
	case 2, 3:
		label = s.oneOf("", "text/plain", jsonType, formType, "text/x-json", "application/vnd.api+json", formType+"+json",
			strings.ToUpper(label), jsonType+", "+formType, formType+", "+jsonType, formType+"; a="+jsonType)
	case 4:
		r.header.Add("Content-Type", s.oneOf(jsonType, formType))
	case 5:
		r.body = gzipped(r.body)
		r.header.Set("Content-Encoding", "gzip")
	case 6:
		r.body, label = strings.Join(strings.Split(r.body, ""), "\x00")+"\x00", label+s.oneOf("", "; charset=utf-16le")
	case 7:
		path, value := s.plant()
		r.body += fmt.Sprintf("&note=\r\n--b\r\nContent-Disposition: form-data; name=%q\r\n\r\n%s\r\n--b--\r\n", path[0], value)
		label = s.oneOf("multipart/form-data", "multipart/mixed", formType, formType+"; a=multipart/form-data") + "; boundary=b"
	}
	if label != "" {
		r.header.Add("Content-Type", label)
	}
}
