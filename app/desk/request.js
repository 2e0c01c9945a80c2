// Asks the app's own server, and puts what goes wrong into words.

// Only a proxy, or a fault, answers without the server's own sentence.
const UNEXPLAINED = "The server is not answering properly. It may be restarting.";

export async function request(url, options) {
  const response = await fetch(url, options);
  if (response.ok) return response;
  const { error } = await response.json().catch(() => ({}));
  throw Object.assign(new Error(error ?? UNEXPLAINED), { status: response.status });
}

export const problemOf = (error) => (error.status ? error.message : "No connection to the server.");
