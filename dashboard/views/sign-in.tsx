import type { JSX } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import { type ApiError, hasToken, keepToken } from '../api.js';
import { Problem } from '../parts/card.js';

export function SignIn({ refusal, onToken }: { refusal: ApiError; onToken(): void }): JSX.Element {
  const field = useRef<HTMLInputElement>(null);
  /** A token has been found wrong only once a later refusal has come. */
  const [refusalAtSending, setRefusalAtSending] = useState<ApiError | undefined>(undefined);
  useEffect(() => field.current!.focus(), []);
  const submit = (event: Event): void => {
    event.preventDefault();
    keepToken(field.current!.value.trim());
    setRefusalAtSending(refusal);
    onToken();
  };
  return (
    <main class="alone">
      <form class="card sign-in" onSubmit={submit}>
        <img src="assets/icon.svg" alt="Freshet" width="40" height="40" />
        <h1>This job needs its token</h1>
        <p class="caption">It was started with it in FRESHET_TOKEN. This tab keeps it until you close it.</p>
        <input hidden autocomplete="username" value="freshet" />
        <input
          ref={field}
          type="password"
          autocomplete="current-password"
          aria-label="Token"
          required
          pattern="\s*[!-~]+\s*"
        />
        {hasToken() && refusal !== refusalAtSending && <Problem message="That token is wrong." />}
        <button class="primary">Open the dashboard</button>
      </form>
    </main>
  );
}
