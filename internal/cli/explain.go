package cli

import (
	"cmp"
	"encoding/json"
	"errors"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/rppm/rppm/config"
	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/internal/front/api"
	"github.com/rppm/rppm/internal/review"
	"github.com/rppm/rppm/internal/server"
	"github.com/rppm/rppm/internal/text/strictjson"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
	"github.com/rppm/rppm/rego"
)

// These stand beside the outcome in every format, where no pipe or screenshot leaves them out.
const (
	filesAlone      = "decided from the files alone"
	filesAndSources = "decided from the files and the sources alone"
	serverHint      = "; for history and stored relationships, add --server"
)

func explainCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "explain {SUBJECT ACTION OBJECT | --decision ID}",
		Short: "Decide without recording, and say why",
		Long: `Print the walk that matched each principal, and the rule or constraint that decided.
For each principal that could have allowed the request, print why it did not.

It decides from the files, and one reading of any sources, with no history, unless --server names a running sidecar.
With --decision, print a logged decision, today's answer, and the changes since that could matter to it.
The exit status is 0 for a permit, 1 for any other outcome, and 2 for an error.`,
		Example: "  sidecar explain user:ana read doc:plan\n  sidecar explain --server http://127.0.0.1:8181 --format mermaid user:ana publish doc:plan",
		Args: func(cmd *cobra.Command, args []string) error {
			if cmd.Flag("decision").Changed {
				return cmp.Or(refuseEmpty(cmd, "decision"), takes(0)(cmd, args))
			} else if cmd.Flag("log").Changed {
				return errors.New("--log goes with --decision")
			}
			return takes(3)(cmd, args)
		},
	}
	r := addRemoteFlags(cmd, "ask the running sidecar whose API is at this `URL`")
	format := choice(cmd, "format", "print text, or draw the walks", "text", "mermaid", "dot")
	asJSON := cmd.Flags().Bool("json", false, "print the API's reply")
	context := cmd.Flags().String("context", "{}", "the request's context as a `JSON` object, with the parameters of conditions")
	cmd.MarkFlagsMutuallyExclusive("format", "json")
	decision := cmd.Flags().String("decision", "", "explain the logged decision with this `id`")
	logs := cmd.Flags().StringArray("log", nil, "look for that in this `file`, or - for standard input (default: decision_log.file)")
	cmd.MarkFlagsMutuallyExclusive("format", "decision")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *decision != "" {
			return explainDecision(cmd, r, *decision, *logs, *context, *asJSON)
		}
		x, basis, err := explain(cmd, r, args, *context, time.Time{})
		caveat := ""
		if basis != "" {
			caveat = basis + serverHint
		}
		switch {
		case err != nil:
		case *asJSON:
			encoder := json.NewEncoder(cmd.OutOrStdout())
			encoder.SetIndent("", "  ")
			err = encoder.Encode(struct {
				Warning string `json:"warning,omitempty"`
				review.Explanation
			}{caveat, x})
		case format.word == "text":
			verdict, rest, _ := strings.Cut(x.Text(), "\n")
			cmd.Println(verdict)
			if caveat != "" {
				cmd.Println("WARNING: " + caveat)
			}
			cmd.Print(rest)
			if x.DecidedBy == pdp.ByPostCheck {
				cmd.PrintErrln("note: the post-check is Rego, and explain gives it no body or properties; a scenario can")
			}
		default:
			d := x.Diagram()
			if caveat != "" {
				d.AddNode(basis)
			}
			draw(cmd, d, format)
		}
		if err == nil && x.Outcome != pdp.Permit.String() {
			return errSaid
		}
		return err
	}
	return cmd
}

// explain also says what it decided from, unless that was a running sidecar.
func explain(cmd *cobra.Command, r *remote, args []string, context string, since time.Time) (x review.Explanation, basis string, err error) {
	value, err := strictjson.Whole([]byte(context))
	params, isObject := value.(map[string]any)
	if err != nil || !isObject {
		return x, "", errors.New(`--context takes a JSON object, such as '{"address": "10.0.0.1"}'`)
	}
	request := eval.Request{Subject: args[0], Action: args[1], Object: args[2], Params: params}
	if r.server == "" {
		return explainFromFiles(cmd, request)
	}
	if err := checkUTF8(args); err != nil {
		return x, "", err
	}
	c, err := r.connect(cmd)
	if err != nil {
		return x, "", err
	}
	err = c.call(cmd.Context(), http.MethodPost, "/v1/explain", api.Explain{Subject: request.Subject, Action: request.Action, Object: request.Object, Context: params, Since: since}, &x)
	return x, "", err
}

func explainFromFiles(cmd *cobra.Command, request eval.Request) (none review.Explanation, basis string, err error) {
	cfg, err := config.Load(configPath(cmd), config.Decisions)
	if err != nil {
		return none, "", err
	}
	printAll(cmd.ErrOrStderr(), "warning", cfg.Warnings)
	g, err := pip.Open(cmd.Context(), cfg.Model, pip.Options{Files: cfg.Files, Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		return none, "", err
	}
	defer g.Close()
	basis = filesAlone
	if sources, err := server.ReadSources(cmd.Context(), configPath(cmd), g, commandLog(cmd)); err != nil {
		return none, "", err
	} else if sources > 0 {
		basis = filesAndSources
	}
	// The engine puts the policy in force on the graph.
	engine, err := pdp.New(cmd.Context(), g, cfg.Policy, pdp.CacheOptions{})
	if err != nil {
		return none, "", err
	}
	defer engine.Close()
	if request.Contextual, err = api.Contextual(request.Params, nil); err != nil {
		return none, "", err
	}
	request.PostCheck = cfg.Rego.PostCheck(rego.Input{Context: request.Params}, nil)
	reply, err := review.Explain(cmd.Context(), g.System(), request)
	if errors.Is(err, pip.ErrInvalid) {
		return none, "", err
	}
	reply.Digest = cfg.Parts().State.Digest
	return reply, basis, nil
}
