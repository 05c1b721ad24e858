function worker(url, session, simulate)
% Works on a session until it is done. simulate takes a struct of variables, and returns one of outputs.
results = '[]';
while true
    reply = call(url, session, 'Ask', ['"count": 1, "byName": true, "results": ' results]);
    results = '[]';
    if reply.done, return, end
    if isempty(reply.candidates), pause(reply.retryAfterSeconds), continue, end
    try
        y = simulate(reply.candidates.params);
    catch failure
        call(url, session, 'Fail', ['"id": ' reply.candidates.id ', "reason": ' jsonencode(failure.message)]);
        continue
    end
    % Not jsonencode: Octave's writes a number below 1e-15 as 0.
    pairs = cellfun(@(name) ['"' name '": ' mat2str(double(y.(name)), 17)], fieldnames(y)', 'UniformOutput', false);
    results = ['{"id": ' reply.candidates.id ', "outputs": {' strjoin(pairs, ', ') '}}'];
end
end

function reply = call(url, session, method, fields)
% Octave's webwrite cannot send JSON, so curl does. It repeats the call for 10 minutes while the server is away.
file = tempname; [~, unique] = fileparts(file); cleanup = onCleanup(@() delete(file));
out = fopen(file, 'w', 'n', 'UTF-8');
fprintf(out, '{"session": "%s", "requestId": "%s-%.0f", %s}', session, unique, now * 864e5, fields); fclose(out);
if ispc, token = '%R2SERVICE_TOKEN%'; else, token = '"$R2SERVICE_TOKEN"'; end
assert(system(['echo Authorization: Bearer ' token '| curl -sS --noproxy "*" --retry 600 --retry-delay 1 ' ...
    '--retry-all-errors -H @- -H "Content-Type: application/json" --data-binary "@' file '" -o "' file '" ' ...
    regexprep(url, '/$', '') '/r2service.v1.OptimizerService/' method]) == 0, 'the server did not answer');
reply = jsondecode(fileread(file));
if isfield(reply, 'code'), error('%s', reply.message), end
end
