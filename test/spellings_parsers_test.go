package test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/dynamicpb"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

// A parsedRequest is what a framework hands to a service: its parameters, as a tree for each place that it offers, and
// the method, if the framework lets a request override that.
type parsedRequest struct {
	Trees  []any
	Method string
}

// frameworks are the real parsers. Each is given all the requests at once.
var frameworks = map[string]func(*testing.T, []wireRequest) []parsedRequest{
	"Express": func(t *testing.T, requests []wireRequest) []parsedRequest {
		cmd := exec.Command(Must(harness.Find("node"))(t), "-e", expressParser)
		cmd.Dir = filepath.Dir(Must(harness.Find("json-server/package.json"))(t))
		return parseWith(t, cmd, requests)
	},
	"Django": func(t *testing.T, requests []wireRequest) []parsedRequest {
		return parseWith(t, python(t, Must(filepath.Abs("testdata/python/django_parser.py"))(t)), requests)
	},
	"Rails": func(t *testing.T, requests []wireRequest) []parsedRequest {
		return parseWith(t, exec.Command(Must(harness.Find("ruby"))(t), "-e", railsParser), requests)
	},
	"Go":       parseWithGo,
	"protobuf": parseWithProtobuf,
}

const expressParser = `
const express = require('express'), override = require('method-override'), {Readable} = require('stream');
const steps = [express.query(), express.json(), express.urlencoded({extended: true}), override('_method'), override()];
(async () => {
  for (const line of require('fs').readFileSync(0, 'utf8').trim().split('\n')) {
    const {cgi, headers, body} = JSON.parse(line);
    const request = Readable.from([Buffer.from(body ?? '', 'base64')], {objectMode: false});
    Object.assign(request, {method: cgi.REQUEST_METHOD, url: '/?' + cgi.QUERY_STRING, headers});
    for (const step of steps) await new Promise(next => step(request, {getHeader() {}, setHeader() {}}, next));
    console.log(JSON.stringify({trees: [request.query, request.body], method: request.method}));
  }
})();`

const railsParser = `
%w[logger stringio json action_controller].each { |name| require name }
$stdin.each_line do |line|
  sent = JSON.parse(line)
  env = sent['cgi'].merge('rack.input' => StringIO.new(sent['body'].to_s.unpack1('m')), 'rack.errors' => StringIO.new,
                          'action_dispatch.logger' => Logger.new(nil))
  Rack::MethodOverride.new(->(_) {}).call(env)
  request = ActionDispatch::Request.new(env)
  puts JSON.generate(trees: [request.query_parameters, request.request_parameters], method: request.request_method)
rescue StandardError
  puts '{}'
end`

// parseWith runs a program that takes a request on each line, and prints a parsedRequest for it.
func parseWith(t *testing.T, cmd *exec.Cmd, requests []wireRequest) (parsed []parsedRequest) {
	var lines, complaints bytes.Buffer
	for _, r := range requests {
		length := strconv.Itoa(len(r.body))
		cgi := map[string]string{"REQUEST_METHOD": r.method, "QUERY_STRING": r.query, "CONTENT_LENGTH": length}
		headers := map[string]string{"content-length": length}
		for name, values := range r.header {
			variable := "HTTP_" + strings.ToUpper(strings.ReplaceAll(name, "-", "_"))
			if name == "Content-Type" {
				variable = "CONTENT_TYPE"
			}
			// CGI joins a repeated header, and Node keeps the first Content-Type.
			cgi[variable], headers[strings.ToLower(name)] = strings.Join(values, ","), values[0]
		}
		OK(t, json.NewEncoder(&lines).Encode(map[string]any{"cgi": cgi, "headers": headers, "body": []byte(r.body)}))
	}
	cmd.Stdin, cmd.Stderr = &lines, &complaints
	output, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v:\n%s", err, &complaints)
	}
	decoder := json.NewDecoder(bytes.NewReader(output))
	decoder.UseNumber()
	parsed = make([]parsedRequest, len(requests))
	for i := range parsed {
		OK(t, decoder.Decode(&parsed[i]))
	}
	return parsed
}

func jsonTree(t *testing.T, text []byte) (tree any) {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	OK(t, decoder.Decode(&tree))
	return tree
}

// parseWithGo is a careless handler: it ignores errors, and decodes JSON whatever the Content-Type.
func parseWithGo(t *testing.T, requests []wireRequest) (parsed []parsedRequest) {
	type message struct {
		RunID   json.Number   `json:"run_id,omitempty"`
		RunUUID json.Number   `json:"run_uuid,omitempty"`
		ModelID json.Number   `json:"model_id,omitempty"`
		IDs     []json.Number `json:"ids"`
		Task    string        `json:"task,omitempty"`
		Metrics []message     `json:"metrics"`
		Params  *message      `json:"params"`
	}
	for _, r := range requests {
		request := Must(http.NewRequest(r.method, "/", strings.NewReader(r.body)))(t)
		request.URL, request.Header = &url.URL{RawQuery: r.query}, r.header
		_ = request.ParseMultipartForm(1 << 20)
		var body message
		_ = json.NewDecoder(strings.NewReader(r.body)).Decode(&body)
		trees := jsonTree(t, Must(json.Marshal([]any{request.Form, body}))(t))
		parsed = append(parsed, parsedRequest{Trees: trees.([]any)})
	}
	return parsed
}

// parseWithProtobuf reads the ids as integers, which protobuf's JSON takes as text and as floats too.
func parseWithProtobuf(t *testing.T, requests []wireRequest) []parsedRequest {
	var file descriptorpb.FileDescriptorProto
	OK(t, prototext.Unmarshal([]byte(`name: "call.proto" syntax: "proto3" message_type { name: "Call"
		field { number: 1 name: "run_id" type: TYPE_INT64 }
		field { number: 2 name: "run_uuid" type: TYPE_INT64 }
		field { number: 3 name: "model_id" type: TYPE_INT64 }
		field { number: 4 name: "ids" type: TYPE_INT64 label: LABEL_REPEATED }
		field { number: 5 name: "task" type: TYPE_STRING }
		field { number: 6 name: "metrics" type: TYPE_MESSAGE type_name: ".Call" label: LABEL_REPEATED }
		field { number: 7 name: "params" type: TYPE_MESSAGE type_name: ".Call" } }`), &file))
	call := Must(protodesc.NewFile(&file, nil))(t).Messages().Get(0)
	parsed := make([]parsedRequest, len(requests))
	for i, r := range requests {
		message := dynamicpb.NewMessage(call)
		// As MLflow does, keep what was read before an error.
		_ = protojson.UnmarshalOptions{DiscardUnknown: true}.Unmarshal([]byte(r.body), message)
		parsed[i].Trees = []any{jsonTree(t, Must(protojson.MarshalOptions{UseProtoNames: true}.Marshal(message))(t))}
	}
	return parsed
}

// valuesAt returns all the text and numbers at or below a path, looking through arrays.
func valuesAt(tree any, path []string) (values []string) {
	switch tree := tree.(type) {
	case []any:
		for _, element := range tree {
			values = append(values, valuesAt(element, path)...)
		}
	case map[string]any:
		if len(path) > 0 {
			return valuesAt(tree[path[0]], path[1:])
		}
		for _, member := range tree {
			values = append(values, valuesAt(member, nil)...)
		}
	case string, json.Number:
		if len(path) == 0 {
			return []string{fmt.Sprint(tree)}
		}
	}
	return values
}
