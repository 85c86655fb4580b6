// Lets mcp_test.go drive the official TypeScript clients. Its arguments are a port, and the folder that has node_modules.
//
// Each POST is a command for one connection: connect, close, or a method of MCP. The reply is the result, or the error's code and message.
import { createServer } from "node:http";
import { createRequire } from "node:module";
import { argv } from "node:process";
import { json } from "node:stream/consumers";

const require = createRequire(`${argv[3]}/`);
const libraries = {
  sdk: {
    ...require("@modelcontextprotocol/sdk/client/index.js"),
    ...require("@modelcontextprotocol/sdk/client/streamableHttp.js"),
    ...require("@modelcontextprotocol/sdk/client/auth-extensions.js"),
  },
  client: require("@modelcontextprotocol/client"),
};
const connections = new Map();

async function connect({ library, revision, form, url, agent, issuer, connection }) {
  const { Client, ClientCredentialsProvider, StreamableHTTPClientTransport } = libraries[library];
  const contentTypes = new Set();
  const transport = new StreamableHTTPClientTransport(new URL(url), {
    authProvider: new ClientCredentialsProvider({ clientId: agent, clientSecret: "secret", expectedIssuer: issuer }),
    requestInit: { headers: { "X-Answer-As": form } },
    fetch: async (target, init) => {
      const response = await fetch(target, init);
      contentTypes.add(response.headers.get("content-type") ?? "");
      return response;
    },
  });
  const client = new Client({ name: "test", version: "1" }, { versionNegotiation: { mode: revision < "2026" ? "legacy" : "auto" } });
  await client.connect(transport);
  connections.set(connection, { library, client, transport, contentTypes });
  return { revision: transport.protocolVersion };
}

async function obey(command) {
  if (command.method === "connect") {
    return connect(command);
  }
  const { library, client, transport, contentTypes } = connections.get(command.connection);
  const options = { onprogress() {} };
  switch (command.method) {
    case "tools/list":
      return client.listTools();
    case "tools/call":
      return library === "sdk" ? client.callTool(command.params, undefined, options) : client.callTool(command.params, options);
    case "resources/read":
      return client.readResource(command.params);
    case "prompts/get":
      return client.getPrompt(command.params);
    case "close":
      await transport.terminateSession();
      await client.close();
      return { contentTypes: [...contentTypes] };
  }
}

createServer({ keepAliveTimeout: 600_000 }, async (request, response) => {
  const reply = await obey(await json(request)).catch((error) => ({ code: error.code, message: error.message }));
  response.end(JSON.stringify(reply));
}).listen(Number(argv[2]), "127.0.0.1");
